"""Judging a run from the lives of its pods alone, with no word from the operator."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from tests.support.churn.trace import BUDGETS, DEPLOYMENTS, MOST_OPEN_JOBS, NODES, WARM_UP_SECONDS

USE_SECONDS = 20.0
"""An eviction was in vain if its room goes unused for this long. A run goes on as much longer."""
_TICK = 0.5
_TOGETHER_SECONDS = 0.05


@dataclass(eq=False)
class Life:
    team: str
    app: str
    owner: str
    cores: float
    is_job: bool
    created: float
    node: str = ""
    bound: float = math.inf
    stopped: float = math.inf
    """When it finished, or was told to go."""
    gone: float = math.inf
    evicted: bool = False
    succeeded: bool = False

    @property
    def work(self):
        return self.cores * (self.stopped - self.bound)


@dataclass
class Run:
    seconds: float
    lives: dict = field(default_factory=dict)
    """By UID."""
    absences: dict = field(default_factory=dict)
    """By node: from when, and until when."""
    jobs: dict = field(default_factory=dict)
    """Those that were submitted, by key."""
    counted_in_vain: int = 0
    """By the operator, over the whole run."""

    @property
    def end(self):
        return WARM_UP_SECONDS + self.seconds

    def is_measured(self, moment):
        return WARM_UP_SECONDS <= moment < self.end

    def cores_at(self, moment):
        away = (name for name, (start, end) in self.absences.items() if start <= moment < end)
        return sum(NODES.values()) - sum(NODES[name] for name in away)

    def accepts(self, key, batch):
        """Notes a Job as submitted, unless its team has too many that are open."""
        team = key.partition("/")[0]
        if sum(each.startswith(f"{team}/") for each in self.open_jobs()) < MOST_OPEN_JOBS:
            self.jobs[key] = batch
        return key in self.jobs

    def open_jobs(self):
        done = Counter(f"{p.team}/{p.app}" for p in self.lives.values() if p.succeeded)
        return {key: batch for key, batch in self.jobs.items() if done[key] < batch.pods}


def shares_of(cores, wanted):
    """By budget. What a team does not want goes to the others."""
    shares, budgets = {}, sum(BUDGETS.values())
    for team in sorted(BUDGETS, key=lambda team: wanted[team] / BUDGETS[team]):
        shares[team] = min(wanted[team], cores * BUDGETS[team] / budgets)
        cores, budgets = cores - shares[team], budgets - BUDGETS[team]
    return shares


def figures_of(run):
    lives, ticks = list(run.lives.values()), np.arange(WARM_UP_SECONDS, run.end, _TICK)

    def curve(spans):
        return sum(((ticks >= a) & (ticks < b)) * size for a, b, size in [(0, 0, 0), *spans])

    def used_by(pods):
        return curve((p.bound, p.stopped, p.cores) for p in pods)

    used = {team: used_by(p for p in lives if p.team == team).sum() for team in BUDGETS}
    needed, due = {team: curve(_needs(run, team)) for team in BUDGETS}, Counter()
    for at, moment in enumerate(ticks):
        due.update(shares_of(run.cores_at(moment), {t: each[at] for t, each in needed.items()}))
    evicted = [p for p in lives if p.evicted and run.is_measured(p.stopped)]
    finished = sum(p.work for p in lives if p.succeeded and run.is_measured(p.stopped))
    starts, in_vain = sum(run.is_measured(p.bound) for p in lives), evicted_in_vain(lives)
    serving = (used_by(p for p in lives if f"{p.team}/{p.app}" == key) for key in DEPLOYMENTS)
    return {
        "evictions": len(evicted),
        "evictions_per_100_starts": _percent(len(evicted), starts),
        "in_vain": len(in_vain.intersection(evicted)),
        "under_share": sum(_was_within_share(run, pod) for pod in evicted),
        "worst_of_entitlement": round(float(min(used[t] / due[t] for t in BUDGETS if due[t])), 3),
        "utilisation_percent": _percent(sum(used.values()), sum(map(run.cores_at, ticks))),
        "wait_p95_s": round(float(np.percentile([0, *_waits_within_share(run)], 95)), 1),
        "job_work_lost_percent": _percent(sum(p.work for p in evicted if p.is_job), finished),
        "deployment_s_without_a_pod": _TICK * sum(int((each == 0).sum()) for each in serving),
        "in_vain_whole_run": sum(p.gone < run.end for p in in_vain),
        "in_vain_by_our_count": run.counted_in_vain,
    }


def evicted_in_vain(lives):
    """The victims whose room no pod needed in time, or whose own successor was the first to."""
    in_vain = {pod for pod in lives if pod.evicted}
    for node, cores in NODES.items():
        there = sorted((pod for pod in lives if pod.node == node), key=lambda pod: pod.bound)
        unused = sorted(in_vain.intersection(there), key=lambda pod: pod.gone)
        for pod in there:
            earlier = there[: there.index(pod) + 1]
            taken = sum(each.cores for each in earlier if each.gone > pod.bound or each is pod)
            victims = [v for v in unused if v.gone <= pod.bound <= v.gone + USE_SECONDS]
            victims.sort(key=lambda victim: victim.owner == pod.owner)
            while victims and taken + sum(each.cores for each in victims) > cores + 1e-6:
                unused.remove(victim := victims.pop(0))
                if victim.owner != pod.owner:
                    in_vain.remove(victim)
    return in_vain


def _needs(run, team):
    """A Job needs its unfinished pods even while it backs off and has none."""
    by_job = defaultdict(list)
    for pod in (each for each in run.lives.values() if each.team == team):
        if pod.is_job:
            by_job[f"{team}/{pod.app}"].append(pod)
        else:
            yield pod.created, pod.stopped, pod.cores
    for key, pods in by_job.items():
        ends = [pod.stopped for pod in pods if pod.succeeded]
        for end in ends + [math.inf] * (run.jobs[key].pods - len(ends)):
            yield min(pod.created for pod in pods), end, pods[0].cores


def _standing(run, team, moment):
    """The cores that the team runs, wants and is due, before the evictions of that moment."""
    wanted, running = Counter(), 0.0
    for pod in run.lives.values():
        if pod.created <= moment < pod.stopped + _TOGETHER_SECONDS * pod.evicted:
            wanted[pod.team] += pod.cores
            running += pod.cores * (pod.team == team and pod.bound <= moment)
    return running, wanted[team], shares_of(run.cores_at(moment), wanted)[team] + 1e-6


def _was_within_share(run, victim):
    """Also a second and two before, since the operator acts on what it saw a moment ago."""
    standings = (_standing(run, victim.team, victim.stopped - ago) for ago in (0, 1, 2))
    return all(running <= share for running, _, share in standings)


def _waits_within_share(run):
    """How long pods waited while their team's share held all that it wanted."""

    def wants_no_more(team, moment):
        _, wanted, share = _standing(run, team, moment)
        return wanted <= share

    for pod in run.lives.values():
        if run.is_measured(pod.created) and wants_no_more(pod.team, moment := pod.created):
            until = min(pod.bound, pod.stopped, run.end + USE_SECONDS)
            while moment < until and wants_no_more(pod.team, moment):
                moment += _TICK
            yield min(moment, until) - pod.created


def _percent(part, whole):
    return round(float(100 * part / whole), 1) if whole else 0.0
