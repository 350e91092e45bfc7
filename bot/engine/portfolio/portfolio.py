"""Where a journal entry becomes state, in the same way while trading and after a restart."""

from typing import Final

from msgspec.structs import replace

from bot.domain.errors import BadInputError
from bot.domain.history import MidHistory
from bot.domain.sides import VenueId
from bot.domain.units import NEVER
from bot.engine.checkpoint import SavedLedger, SavedPortfolio, SavedTenure, SavedWatermark
from bot.engine.config import PairConfig
from bot.engine.context import Context
from bot.engine.portfolio.controls import Stage
from bot.engine.portfolio.ledger import Ledger
from bot.engine.portfolio.position import Watermark
from bot.engine.pricing.prices import Prices
from bot.engine.records import (
    Entry,
    FillBooked,
    FundingBooked,
    HoldChanged,
    PositionAdopted,
    TransferBooked,
)


def payment_key(entry: FundingBooked | TransferBooked) -> str:
    if isinstance(entry, FundingBooked):
        return f"{entry.payment.pair}/{entry.payment.payment_id}"
    return entry.transfer.payment_id


class Portfolio:
    """`entries` are those that the journal took after `saved`."""

    def __init__(self, saved: SavedPortfolio, entries: tuple[Entry, ...], context: Context) -> None:
        self.inception: Final = saved.born
        # Every market that the state folder has known, whether it is traded today or not.
        self.ledgers: Final = {
            name: Ledger(ledger, {}, MidHistory()) for name, ledger in saved.ledgers.items()
        }
        self.transfers_usd = saved.transfers_usd
        # What the collateral has gained or lost with its dollars, since the inception.
        self.revaluation_usd = saved.revaluation_usd
        self._dollars = dict(saved.collateral_dollars)
        self._payments = {venue: Watermark(each) for venue, each in saved.payments.items()}
        self._context = context
        for entry in entries:
            self._apply(entry)
        for ledger in self.ledgers.values():
            # The mids that followed the last fills were not seen, so their markouts end here.
            ledger.resolve_markouts(NEVER)

    def open(self, pair: PairConfig, prices: Prices, *, in_universe: bool) -> Ledger:
        """The market's ledger, valued at these prices from now on."""
        known, sources = self.ledgers.get(pair.name), pair.reference_venues
        now, first = self._context.now, SavedTenure(Stage.WATCHING, ended=0)
        new = SavedLedger(now, pair.quote_venue, tenure=first if in_universe else SavedTenure())
        saved = known.save() if known else new
        if saved.quote_venue is not pair.quote_venue:
            raise BadInputError(
                f"the state folder has the books of pair {pair.name} as quoted on "
                f"{saved.quote_venue.label}. To quote it elsewhere, give the pair another name."
            )
        # One source is taken unconverted, so that a change of the rate counts as basis.
        reference = prices.feeds[sources[0]] if len(sources) == 1 else prices.reference
        self.ledgers[pair.name] = ledger = Ledger(
            replace(saved, proxy=pair.proxy_hedge),
            {venue: prices.feeds[venue].history for venue in pair.traded_venues},
            reference.history if reference else MidHistory(),
        )
        if not in_universe and ledger.tenure.stage is not Stage.QUOTING:
            ledger.change_stage(Stage.QUOTING, now)
        return ledger

    def enter(self, entry: Entry) -> None:
        self._apply(entry)
        self._context.record(entry)

    def payments(self, venue: VenueId) -> Watermark:
        return self._payments.setdefault(venue, Watermark(SavedWatermark()))

    def dollar(self, venue: VenueId) -> float:
        return self._dollars.get(venue, 1.0)

    def revalue(self, venue: VenueId, dollar: float, collateral_usd: float) -> None:
        """What collateral loses with its dollar counts towards the loss limits, but is no trade."""
        self.revaluation_usd += collateral_usd * (dollar - self._dollars.get(venue, dollar))
        self._dollars[venue] = dollar

    def refuse_abandoned_positions(self, pairs: tuple[PairConfig, ...]) -> None:
        traded = {(pair.name, venue) for pair in pairs for venue in pair.traded_venues}
        for name, ledger in self.ledgers.items():
            for venue, held in ledger.positions.items():
                if held.size and (name, venue) not in traded and not ledger.controls.only_dust:
                    raise BadInputError(
                        f"the state folder holds {held.size} of pair {name} on {venue.label}, "
                        "which this configuration leaves out. Put it back and flatten it first. "
                        "If that was only on paper, another --state-dir starts afresh."
                    )

    def save(self) -> SavedPortfolio:
        return SavedPortfolio(
            self.inception,
            {name: ledger.save() for name, ledger in self.ledgers.items()},
            {venue: watermark.save() for venue, watermark in self._payments.items()},
            self.transfers_usd,
            dict(self._dollars),
            self.revaluation_usd,
        )

    def _apply(self, entry: Entry) -> None:
        if isinstance(entry, FillBooked):
            self.ledgers[entry.fill.pair].book_fill(entry.fill, entry.mid)
        elif isinstance(entry, FundingBooked):
            payment = entry.payment
            self.ledgers[payment.pair].positions[payment.leg].book_funding(payment.amount_usd)
            self.payments(payment.leg).add(payment_key(entry), payment.venue_time)
        elif isinstance(entry, TransferBooked):
            self.transfers_usd += entry.transfer.amount_usd
            self.payments(entry.transfer.leg).add(payment_key(entry), entry.transfer.venue_time)
        elif isinstance(entry, PositionAdopted):
            ledger = self.ledgers[entry.pair]
            ledger.adopt(entry.leg, entry.size, entry.price, external=entry.outside)
        elif isinstance(entry, HoldChanged):
            self.ledgers[entry.pair].change_controls(entry.code, entry.detail)
