import math

import numpy as np
import pytest

from bot.model.avellaneda import avellaneda_depths


@pytest.mark.parametrize(
    ("risk", "published"),
    [(0.01, (1.35, 68.6, 8.7, 5.1)), (0.1, (1.49, 65.0, 6.6, 2.9)), (1, (3.02, 31.4, 5.0, 1.7))],
)
def test_the_published_table_is_reproduced(risk, published):
    random, runs, step = np.random.default_rng(2008), 4000, 0.005
    price, (cash, lots), spreads = np.full(runs, 100.0), np.zeros((2, runs)), []
    for time_left in np.arange(1, 0, -step):
        bid, ask = avellaneda_depths(lots, risk=risk, sigma=2, reach=1 / 1.5, time_left=time_left)
        bought, sold = random.random((2, runs)) < 140 * np.exp(-1.5 * np.array([bid, ask])) * step
        cash += sold * (price + ask) - bought * (price - bid)
        lots += 1.0 * bought - sold
        price += random.choice([-1, 1], runs) * 2 * math.sqrt(step)
        spreads.append((bid + ask).mean())
    profit = cash + lots * price
    assert (np.mean(spreads), profit.mean(), profit.std(), lots.std()) == pytest.approx(
        published, rel=0.08
    )
