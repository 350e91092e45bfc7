"""Small files, and the events that they give."""

from adapters.files import TAPES
from adapters.files.discovery import discover
from bot.domain.sides import DEX
from bot.ports import TapePair, TapeRequest

MS = 1_700_000_000_000
NS = MS * 10**6


def at(ms):
    return NS + ms * 10**6


def write(path, *lines, end="\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + end, encoding="utf-8")
    return path


def quotes(path, times_ms, bid=100.0, symbol=None):
    """Quotes one tick of 0.5 wide, whose bid sizes count the rows."""
    head, cell = ("symbol,", f"{symbol},") if symbol else ("", "")
    rows = (f"{cell}{MS + ms},{bid},{n},{bid + 0.5},1" for n, ms in enumerate(times_ms, 1))
    return write(path, f"{head}time,bid,bid_size,ask,ask_size", *rows)


def trades(path, times_ms, price=100.0, symbol=None):
    head, cell = ("symbol,", f"{symbol},") if symbol else ("", "")
    rows = (f"{cell}{MS + ms},t{ms},buy,{price},1" for ms in times_ms)
    return write(path, f"{head}time,id,side,price,size", *rows)


def events_in(path):
    """One file's, with each market as its own pair."""
    (source,) = discover([path]).sources
    markets = {name: name for name in source.survey.markets(DEX)}
    return [event for batch in source.batches(DEX, markets) for event in batch]


def warnings_of(path):
    return "\n".join(TAPES.inspect([path])["warnings"])


def tape(dex, cex=(), pairs=None, **window):
    return TAPES.open(
        TapeRequest(tuple(pairs or [TapePair("P")]), tuple(dex), tuple(cex), **window)
    )


def only(kind, events):
    return [event for event in events if type(event) is kind]
