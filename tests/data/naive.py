"""Life tests followed unit after unit, written from the definitions and apart from the package."""

import numpy as np


class Log:
    """Units on test as (life, kind), and rows (kind, status, time) for those that have left."""

    def __init__(self, units, rng):
        self.running, self.rng, self.rows = sorted(units), rng, []

    def fail(self, status="failed", at=None, mates=0):
        life, kind = self.running.pop(0)
        self.rows += [(kind, status, at or life)] + [(kind, "right", life)] * mates
        return life

    def withdraw(self, count, at, each=1):
        for _ in range(min(count, len(self.running))):
            _, kind = self.running.pop(self.rng.integers(len(self.running)))
            self.rows += [(kind, "right", at)] * each


def drawn(label, removable, rng):
    """One random removal, unit by unit."""
    name, _, numbers = label.rstrip(")").partition("(")
    if name == "uniform":
        return rng.choice(removable + 1)
    arguments = [float(number) for number in numbers.split(",")]
    chance = arguments[0] if name == "binomial" else rng.beta(*arguments)
    return int((rng.random(removable) < chance).sum())


def stopping_rule(plan, log):
    m, k, seen, now = plan.failures, plan.group_size, 0, 0.0
    for _ in range(plan.unobserved):
        log.fail("left", at=log.running[plan.unobserved - len(log.rows)][0])
    while log.running:
        deadline = plan.min_time if seen >= m else plan.time_limit
        if seen >= plan.min_failures and log.running[0][0] > deadline:
            now = max(now, deadline)
            break
        now, seen = log.fail(mates=k - 1), seen + 1
        suspended = now > plan.time_limit and plan.after_limit == "suspend"
        if seen < m and now <= plan.removals_until and not suspended:
            if isinstance(plan.removals, str):
                log.withdraw(drawn(plan.removals, len(log.running) - (m - seen), log.rng), now, k)
            else:
                log.withdraw(plan.removals[seen - 1], now, k)
    log.withdraw(len(log.running), now, k)


def random_removals(settings, log):
    spare = settings["units"] - settings["failures"]
    for _ in range(settings["failures"]):
        now, removed = log.fail(), log.rng.binomial(spare, settings["p"])
        log.withdraw(removed, now)
        spare -= removed
    log.withdraw(spare, now)


def fixed_times(settings, log):
    times, removals = settings["times"], settings["removals"]
    for place, time in enumerate(times):
        while log.running and log.running[0][0] <= time:
            log.fail(*(("unseen", time) if settings["scheme"] == "inspected" else ()))
        if time == times[-1]:
            log.withdraw(len(log.running), time)
        elif isinstance(removals, str):
            log.withdraw(drawn(removals, len(log.running), log.rng), time)
        else:
            log.withdraw(removals[place], time)


def multiply_censored(settings, log):
    lives = [life for life, _ in log.running]
    stop = min(lives[settings["ranks"][-1] - 1], settings.get("time_limit", np.inf))
    for rank in range(1, sum(life <= stop for life in lives) + 1):
        timed = min(other for other in settings["ranks"] if other >= rank)
        log.fail("failed" if timed == rank else "unseen", min(lives[timed - 1], stop))
    log.withdraw(len(lives), stop)


def follow(plan, units, rng):
    """The rows of one test of some (life, kind). A failure that was not timed has its upper end."""
    log, settings = Log(units, rng), plan.settings
    rules = {
        "random_removals": random_removals,
        "progressive_type1": fixed_times,
        "inspected": fixed_times,
        "multiply_censored": multiply_censored,
    }
    if "scheme" in settings:
        rules[settings["scheme"]](settings, log)
    else:
        stopping_rule(plan, log)
    return log.rows


def figures(rows):
    """The number of failures, the number timed, the total time on test and the stop."""
    times = [time for _, _, time in rows]
    statuses = [status for _, status, _ in rows]
    return len(rows) - statuses.count("right"), statuses.count("failed"), sum(times), max(times)


def table_figures(table):
    """The same for each replication of a table on (0, ∞)."""
    counts = np.hstack([table.failed + table.right + table.left, table.between])
    times = np.exp(np.hstack([table.at, table.upper]))
    failures = counts.sum(1) - table.right.sum(1)
    return failures, table.failed.sum(1), (counts * times).sum(1), (times * (counts > 0)).max(1)
