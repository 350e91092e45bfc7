"""Runs one seed: a storm of faults and crashes, then calm, a stop, and the invariants."""

from collections import Counter, deque
from decimal import Decimal
from functools import partial
from hashlib import sha256

from msgspec.structs import astuple, replace

from adapters.paper.faults import FaultyLink
from adapters.synthetic import ADAPTER
from bot.domain.client_ids import is_ours
from bot.domain.commands import Amend, Place
from bot.domain.events import Action, Book, Control, InstrumentChanged, JournalChanged
from bot.domain.randomness import random_stream
from bot.domain.sides import CEX, DEX
from bot.domain.units import DAY, SECOND, to_ns
from bot.engine.engine import Engine
from bot.engine.portfolio.controls import FLATTENS, LOSS_HALTS
from bot.engine.records import Checkpoint, FillBooked, HoldChanged, PositionAdopted
from bot.ports import SimulationContext
from bot.runtime.virtual import VirtualRun
from tests.engine.rig import saved_from
from tests.simulation.scenario import LOT_USD, STORM_S, draw
from tests.simulation.watches import (
    CarrierWatch,
    LossWatch,
    PriceWatch,
    check_closing,
    true_profit_usd,
)
from tests.simulation.weather import CARRIER, TWIN, roughen

START = 20_000 * DAY


class WatchedFills(deque):
    """A venue's list of fills, which shows each one to a check as it is booked."""

    def __init__(self, check):
        super().__init__()
        self._check = check

    def append(self, fill):
        super().append(fill)
        self._check(fill)


def _with_a_twin(market):
    for event in market:
        yield event
        if event.leg is CEX:
            yield replace(event, leg=TWIN)


class World:
    def __init__(self, seed):
        self.seed = seed
        self.scenario = scenario = roughen(draw(seed), seed)
        self.pairs = {pair.name: pair for pair in scenario.config.pairs}
        self.journal = []
        self.injected = Counter()
        self._random = random_stream(seed, "world")
        # What the engine has handed to the journal, and a crash can still lose.
        self._unwritten = []
        self._life = 0
        self._told_writable = False
        self._deaf_until = dict.fromkeys(scenario.terms, 0)
        self._alive = True
        # By leg and pair: the true mid, and when the engine last heard a good book.
        self._mids, self._heard_at = {}, {}
        self._price_ranges = {}
        self._stopped_out = set()
        self._prices = PriceWatch(self.pairs)
        self._carriers = scenario.config.risk.hedge_with
        self._band_lots = scenario.config.hedge_band_usd / LOT_USD
        self._carried = CarrierWatch(self._carriers, self._band_lots)
        every_pair = list(self.pairs.values())
        self._losses = [LossWatch(scenario.config.max_daily_loss_usd, every_pair)] + [
            LossWatch(pair.max_daily_loss_usd, [pair])
            for pair in every_pair
            if pair.max_daily_loss_usd
        ]
        makers = {
            leg: partial(self._link, terms, scenario.faults[leg])
            for leg, terms in scenario.terms.items()
        }
        market = ADAPTER.market(SimulationContext(scenario.simulations, START, seed))
        if TWIN in scenario.terms:
            market = _with_a_twin(market)
        self.run = VirtualRun(
            scenario.config, makers, market, START, on_records=self._on_records, journalled=True
        )
        self.run.hear = self._hear
        self.links = self.run.venues
        self.exchanges = {leg: link.venue.exchange for leg, link in self.links.items()}
        for exchange in self.exchanges.values():
            exchange.account.fills = WatchedFills(self._check_limits)

    def play(self):
        """Raises AssertionError if an invariant breaks. Returns a digest of all that was sent."""
        scheduler = self.run.scheduler
        for at_s, leg, seconds in self.scenario.outages:
            scheduler.at(START + to_ns(at_s), self._lose_feed, (leg, seconds))
        for at_s, leg, seconds in self.scenario.blackouts:
            scheduler.at(START + to_ns(at_s), self._black_out, (leg, seconds))
        scheduler.at(START + SECOND, self._watch_losses, None)
        for at_s, action in self.scenario.orders:
            scheduler.at(START + to_ns(at_s), self._command, action)
        for at_s, down_s in self.scenario.crashes:
            self.run.run_until(max(START + to_ns(at_s), scheduler.now))
            self._crash()
            self.run.run_until(scheduler.now + to_ns(down_s))
            self._restart()
        self.run.run_until(max(START + to_ns(STORM_S), scheduler.now))
        self._calm_down()
        self._check_books()
        self._check_hedges()
        self._check_account_hedge()
        for link in self.links.values():
            self.injected.update(link.injected)
        hedges = [f for leg, e in self.exchanges.items() if leg is not DEX for f in e.account.fills]
        self.injected["RestedHedge"] = sum(fill.maker for fill in hedges)
        self.injected["Fill"] = self.exchanges[DEX].account.fill_count
        sent = [
            [(t, type(c).__name__, astuple(c)[2:]) for t, c in link.sent]
            for link in self.links.values()
        ]
        return sha256(repr(sent).encode()).hexdigest()

    def _link(self, terms, faults, scheduler, emit):
        link = FaultyLink(terms, scheduler, emit, faults, random_stream(self.seed, terms.leg))
        link.observe = partial(self._observe, link.observe)
        link.submit = partial(self._submit, link.submit)
        return link

    def _submit(self, submit, commands):
        for command in commands:
            self._prices.check(command, self.run.scheduler.now)
            if isinstance(command, Place) and command.pair == CARRIER:
                others = self.pairs.keys() - {CARRIER}
                self._carried.send(command, {name: self._booked_lots(name) for name in others})
        submit(commands)

    def _observe(self, observe, event):
        if type(event) is Book:
            self._mids[event.leg, event.pair] = mid = (event.bid + event.ask) / 2
            low, high = self._price_ranges.get(event.pair, (mid, mid))
            self._price_ranges[event.pair] = min(low, mid), max(high, mid)
            event = self._widened(event, self.scenario.gaps)
        observe(event)

    def _widened(self, book, gaps):
        for gap in gaps:
            if gap.leg is book.leg and gap.start_s <= (book.time - START) / SECOND < gap.end_s:
                self.injected["ThinBook" if gap.shown else "HiddenGap"] += 1
                return gap.widen(book)
        return book

    def _hear(self, event):
        if type(event) is not Book:
            self.run.deliver(event)
        elif self._alive and event.time >= self._deaf_until[event.leg]:
            book = self._widened(event, [gap for gap in self.scenario.gaps if gap.shown])
            self._prices.hear(book, event)
            if book is event:
                self._heard_at[book.leg, book.pair] = book.time
            self.run.deliver(book)

    def _black_out(self, outage):
        leg, seconds = outage
        self.links[leg].disconnect(seconds, requests_too=True)

    def _command(self, action):
        self.injected["Control"] += 1
        if action is Action.RESUME:
            for watch in self._losses:
                watch.forgive(self._profit_usd(watch.pairs))
        self.run.deliver(Control(self.run.scheduler.now, action))

    def _lose_feed(self, outage):
        leg, seconds = outage
        self._deaf_until[leg] = self.run.scheduler.now + to_ns(seconds)
        self.injected["FeedOutage"] += 1

    def _on_records(self, records):
        if not self._unwritten:
            due = self.run.scheduler.now + to_ns(self._random.choice((0.02, 0.02, 0.5, 3)))
            self.run.scheduler.at(due, self._write, self._life)
        self._unwritten += records

    def _write(self, life):
        if life == self._life:
            first = not self._told_writable and any(type(r) is Checkpoint for r in self._unwritten)
            self.journal += self._unwritten
            self._unwritten = []
            if first:
                self._told_writable = True
                self.run.deliver(JournalChanged(self.run.scheduler.now, True))

    def _crash(self):
        self.injected["Crash"] += 1
        self._life += 1
        self._alive = False
        self._unwritten, self._told_writable = [], False
        self.run.replace_engine(None)
        for link in self.links.values():
            link.sever()

    def _restart(self):
        run, now = self.run, self.run.scheduler.now
        self._alive = True
        saved = saved_from(self.journal)
        config = self.scenario.config
        run.replace_engine(
            Engine(config, run.capabilities, now, self._life, saved=saved, journalled=True)
        )
        for leg, link in self.links.items():
            link.attach()
            for pair, market in self.exchanges[leg].markets.items():
                if market.instrument:
                    run.deliver(InstrumentChanged(now, leg, pair, now, market.instrument))

    def _calm_down(self):
        run = self.run
        for link in self.links.values():
            link.heal()
        deadline = run.scheduler.now + to_ns(90)
        run.run_until(run.scheduler.now + to_ns(9))
        while not run.engine.status().ready:
            assert run.scheduler.now < deadline, "it never became ready again"
            run.run_until(run.scheduler.now + to_ns(1))
        self._check_halt()
        run.deliver(Control(run.scheduler.now, Action.PAUSE))
        run.run_until(run.scheduler.now + to_ns(17))
        # A limit that fires in the last moments has no time to act: a stop closes nothing.
        self._stopped_out = set(filter(self._is_stopped_out, self.pairs))
        run.run_until(run.scheduler.now + to_ns(3))
        run.deliver(Control(run.scheduler.now, Action.STOP))
        while not run.engine.stopped:
            assert run.scheduler.now < deadline + to_ns(30), "it never stopped"
            run.run_until(run.scheduler.now + to_ns(0.25))
        self.journal += self._unwritten
        assert run.engine.failure is None, run.engine.failure
        self._check_halt()

    def _check_halt(self):
        halt = self.run.engine.status().halt
        assert halt is None or halt.code in LOSS_HALTS, halt
        self.injected["LossHalt"] = int(halt is not None)

    def _lots(self, pair):
        """The venues' own position and net exposure."""
        dex, *hedges = (exchange.markets[pair].held for exchange in self.exchanges.values())
        lots_per_coin = self._mids[DEX, pair] / LOT_USD
        return dex * lots_per_coin, (dex + sum(hedges)) * lots_per_coin

    def _booked_lots(self, pair):
        net = sum(self.run.engine.holdings(leg)[0][pair] for leg in self.exchanges)
        return float(net) * self._mids[DEX, pair] / LOT_USD

    def _drift(self, pair):
        """Limits are in dollars, and prices move while an order rests or a position is held."""
        low, high = self._price_ranges[pair]
        return max(1.03, 1.01 * high / low)

    def _least_hedge_lots(self, pair):
        return self.scenario.simulations[pair].cex_min_order_usd / LOT_USD

    def _profit_usd(self, pairs):
        return sum(true_profit_usd(self.exchanges, self._mids, pair.name) for pair in pairs)

    def _is_stopped_out(self, name):
        records = reversed(self.journal + self._unwritten)
        codes = (r.code for r in records if type(r) is HoldChanged and r.pair == name)
        return next((code for code in codes if not code or code in LOSS_HALTS), "") != ""

    def _could_know_profit(self, name):
        """The engine has heard of every fill, and lately of a price on either venue."""
        engine, now = self.run.engine, self.run.scheduler.now
        heard_at = max(self._heard_at.get((leg, name), 0) for leg in self.exchanges)
        return now - heard_at < 1.5 * SECOND and all(
            engine.holdings(leg)[0][name] == exchange.account.position(name)
            for leg, exchange in self.exchanges.items()
        )

    def _watch_losses(self, _):
        engine, now = self.run.engine, self.run.scheduler.now
        for watch in self._losses:
            profit_usd, names = self._profit_usd(watch.pairs), [pair.name for pair in watch.pairs]
            awake = watch.is_beyond(profit_usd) and self._alive and not engine.stopped
            watch.look(
                profit_usd,
                now,
                should_have_halted=awake
                # The status cannot tell this: another pair's halt hides "starting".
                and engine._has_started()
                and all(map(self._could_know_profit, names))
                and not all(map(self._is_stopped_out, names)),
            )
        self.run.scheduler.at(now + SECOND // 2, self._watch_losses, None)

    def _check_limits(self, fill):
        pair, (lots, net) = self.pairs[fill.pair], self._lots(fill.pair)
        drift = self._drift(fill.pair)
        if fill.leg is DEX:
            assert fill.side * lots <= pair.max_lots * drift, f"position {lots} lots"
        if fill.pair == CARRIER:
            self.injected["AccountHedge"] += 1
            # Closing opposite hedges on two venues takes a slice off one of them first.
            if fill.side * self.exchanges[fill.leg].markets[CARRIER].held > 0:
                self._carried.check(fill, net, max(map(self._drift, self.pairs)))
        is_own = fill.pair not in self._carriers
        if fill.leg is DEX and not fill.maker and is_own:
            self.injected["Close"] += 1
            check_closing(fill, net, self._least_hedge_lots(fill.pair), drift)
        if pair.hedge_policy != "off":
            carried = 0 if is_own else sum(p.max_lots for p in self.pairs.values() if p is not pair)
            most = (pair.net_limit_lots + pair.levels + carried) * drift
            assert fill.side * net <= most, f"net exposure {net} lots"
        resting = [
            o for o in self.exchanges[DEX].markets[fill.pair].resting() if o.side is fill.side
        ]
        assert len(resting) <= pair.levels, f"{len(resting)} quotes on one side"

    def _check_books(self):
        engine, summary = self.run.engine, self.run.engine.summary()
        assert not any(type(record) is PositionAdopted for record in self.journal), (
            "a fill was lost"
        )
        for leg, exchange in self.exchanges.items():
            positions, cash = engine.holdings(leg)
            assert positions == {name: exchange.account.position(name) for name in self.pairs}
            stopped_at = self.journal[-1].time
            unheard = [
                p.amount_usd for p in exchange.account.funding if p.time > stopped_at - to_ns(1)
            ]
            assert exchange.account.cash_usd - cash in (0, sum(unheard, Decimal(0)), *unheard), (
                "cash"
            )
            booked = [
                r.fill.trade_id for r in self.journal if type(r) is FillBooked and r.fill.leg is leg
            ]
            assert sorted(booked) == sorted(fill.trade_id for fill in exchange.account.fills)
            for market in exchange.markets.values():
                assert not any(is_ours(order.client_id) for order in market.resting()), "an orphan"
            for _, command in self.links[leg].sent:
                if leg is DEX and isinstance(command, Place | Amend):
                    assert command.size * command.price <= 2 * LOT_USD
        for books in summary.pairs.values():
            total, *parts = astuple(books.pnl_usd)
            assert abs(total - sum(parts)) < 1e-6, "the parts do not add up"

    def _check_hedges(self):
        for name, pair in self.pairs.items():
            if name in self._carriers:
                continue
            fills = [
                f for each in self.exchanges.values() for f in each.account.fills if f.pair == name
            ]
            # With two hedge venues each outage may move the hedge from one to the other, so only
            # the net exposure, which is checked at each fill, shows a hedge that was made twice.
            for side in (1, -1) if TWIN not in self.exchanges else ():
                traded = sum(f.size for f in fills if f.leg is DEX and f.side == side)
                hedged = sum(f.size for f in fills if f.leg is not DEX and f.side == -side)
                assert hedged <= traded, f"hedged {hedged} of {traded}"
            capped = name in self._stopped_out and self.scenario.config.risk.on_loss_limit != "hold"
            if pair.hedge_policy != "off" or capped:
                dust = self._least_hedge_lots(name) + 0.03
                allowed = 0 if pair.hedge_policy == "full" or capped else pair.net_limit_lots
                most = (allowed + dust) * self._drift(name)
                assert abs(self._lots(name)[1]) <= most, "left unhedged"

    def _check_account_hedge(self):
        if not self._carriers:
            return
        nets = {name: self._lots(name)[1] for name in self.pairs}
        dust = sum(self._least_hedge_lots(name) + 0.05 for name in self._carriers)
        carried = nets[CARRIER]
        covered = sum(lots for name, lots in nets.items() if name not in self._carriers)
        spare = abs(carried) - (abs(covered) * 1.03 if carried * covered < 0 else 0)
        assert spare <= dust, f"a hedge outlived its exposure: {nets}"
        if not any(action in FLATTENS for _, action in self.scenario.orders):
            assert abs(sum(nets.values())) <= 1.1 * self._band_lots + dust, f"unhedged: {nets}"
