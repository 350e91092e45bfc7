"""All that is kept of a studied market. It is plain data, which a worker can send back."""

from typing import NamedTuple

from msgspec import Struct

from bot.domain.sides import VenueId
from bot.research.calibration.imitation import imitation
from bot.research.calibration.lead import Lead
from bot.research.calibration.study import Study
from bot.research.calibration.verdict import Calibration, judge


class Depth(NamedTuple):
    """What the takers that reached one of `DEPTHS` showed."""

    takers: float
    per_hour_and_side: float
    markout_bp: float
    markout_error_bp: float


class Finding(Struct, frozen=True):
    calibration: Calibration
    quote_venue: VenueId
    lot_usd: float
    simulation: dict[str, float]
    depths: list[Depth]
    lead: Lead | None


def finding_of(study: Study) -> Finding:
    found, pair, flow = judge(study), study.pair, study.learner.knowledge.flow.slow
    depths = [
        Depth(row.count, row.weight * 3600 / (2 * flow.seconds), *row.markout)
        for row in flow.rows
        if row.count >= 10
    ]
    lead = study.lead_meter.lead() if study.lead_meter else None
    return Finding(found, pair.quote_venue, pair.lot_usd, imitation(study, found), depths, lead)
