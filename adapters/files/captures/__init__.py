"""Raw websocket messages, one a line."""
