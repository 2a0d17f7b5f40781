"""One small program as an MPS and as an LP file, with an answer that is worked out on paper."""

from peeropt import load_problem, solve

MPS = """NAME          PLAN
ROWS
 N  cost
 G  day
 G  night
 L  fuel
COLUMNS
    n_day     cost      10             day       1
    n_day     fuel      1
    n_night   cost      10             night     1
    n_night   fuel      1
    s_day     cost      30             day       1
    s_night   cost      25             night     1
RHS
    rhs       day       70             night     40
    rhs       fuel      90
BOUNDS
 UP bnd       s_day     50
ENDATA
"""
LP = """Minimize
 cost: 10 n_day + 10 n_night + 30 s_day + 25 s_night
Subject To
 day: n_day + s_day >= 70
 night: n_night + s_night >= 40
 fuel: n_day + n_night <= 90
Bounds
 s_day <= 50
End
"""
COST, VALUES, PRICES = 1400, {"n_day": 70, "n_night": 20, "s_day": 0, "s_night": 20}, {"day": 25, "night": 25}
OWNERS = {"north": ["n_*"], "south": ["*"]}


def edited(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def written(folder, text):
    file = folder / ("plan.mps" if "ROWS" in text else "plan.lp")
    file.write_text(text, encoding="utf-8")
    return file


def solved(folder, text, owners=OWNERS, **keys):
    return solve(load_problem(written(folder, text), owners=owners, **keys), runtime="sim", max_rounds=1000)


def numbers(values):
    return {name: float(value) for name, value in values.items()}
