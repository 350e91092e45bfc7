"""Reads the whole account into its summary and status. It changes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

from bot.domain.events import Action
from bot.domain.sides import VenueId
from bot.domain.units import iso_time
from bot.engine.config import EngineConfig
from bot.engine.context import Context
from bot.engine.execution.account_hedge import AccountHedge
from bot.engine.markets.market import QuotedMarket
from bot.engine.portfolio.portfolio import Portfolio
from bot.engine.risk.account_net import AccountNet
from bot.engine.supervision.selector import Selector
from bot.engine.supervision.supervisor import Supervisor
from bot.engine.venues.session import VenueSession
from bot.engine.views import PairStatus, PairSummary, Status, Summary, VenueStatus, sum_pnl


@dataclass(frozen=True)
class Overview:
    markets: Mapping[str, QuotedMarket]
    sessions: Mapping[VenueId, VenueSession]
    supervisor: Supervisor
    selector: Selector
    portfolio: Portfolio
    net: AccountNet
    hedge: AccountHedge
    context: Context

    def summary(self, pairs: dict[str, PairSummary], seconds: float, market_events: int) -> Summary:
        """The total includes pairs that have since left the configuration."""
        parts = [each.pnl_usd for each in pairs.values()]
        parts += [each.pnl() for name, each in self.portfolio.ledgers.items() if name not in pairs]
        return Summary(
            start_time=iso_time(self.portfolio.inception),
            seconds=seconds,
            market_events=market_events,
            pnl_usd=sum_pnl(parts),
            pairs=pairs,
            largest_drawdown_usd=self.supervisor.losses.largest_drawdown,
        )

    def status(
        self,
        config: EngineConfig,
        pairs: dict[str, PairStatus],
        market_links: Mapping[VenueId, bool],
        ending: str,
    ) -> Status:
        """`ending` is the state of a shutdown, or empty."""
        markets, losses = self.markets.values(), self.supervisor.losses
        traded = [market for market in markets if not market.lifecycle.is_watched]
        halt = next((market.controls.halt for market in markets if market.controls.halt), None)
        venues = {
            venue.value: self.sessions[venue].status(market_link_up=up)
            if venue in self.sessions
            else VenueStatus(reconciled=True, links_up={"market": up})
            for venue, up in market_links.items()
        }
        return Status(
            state=ending or ("halted" if halt else self._state(config, traded)),
            ready=not ending
            and all(venue.reconciled for venue in venues.values())
            and all(market.has_fresh_prices() for market in traded),
            halt=halt,
            equity_usd=self._equity_usd(config),
            daily_pnl_usd=losses.daily_pnl_usd,
            drawdown_usd=losses.drawdown_usd,
            max_daily_loss_usd=config.max_daily_loss_usd,
            max_drawdown_usd=config.max_drawdown_usd,
            alerts=dict(self.context.alerts),
            venues=venues,
            pairs=pairs,
            net_exposure_usd=self.net.net_usd,
            max_net_exposure_usd=config.risk.max_net_exposure_usd,
            account_hedge_usd=self.hedge.hedge_usd,
            hedge_band_usd=self.hedge.band_usd,
            watched=len(markets) - len(traded),
        )

    def _equity_usd(self, config: EngineConfig) -> float:
        portfolio = self.portfolio
        held = {venue: session.margin.equity_usd() for venue, session in self.sessions.items()}
        if None not in held.values():
            return sum((usd or 0.0) * portfolio.dollar(venue) for venue, usd in held.items())
        profit = sum(ledger.total_usd() for ledger in portfolio.ledgers.values())
        return config.capital_usd + float(portfolio.transfers_usd) + profit

    def _state(self, config: EngineConfig, traded: list[QuotedMarket]) -> str:
        if not all(session.reconciler.started for session in self.sessions.values()):
            return "starting"
        may_choose = config.universe is not None and not self.selector.held
        is_paused = all(market.controls.hold == Action.PAUSE for market in traded)
        return "paused" if is_paused and not may_choose else "running"
