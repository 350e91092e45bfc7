"""Feeds, venues and file formats. The bot finds them through entry points."""
