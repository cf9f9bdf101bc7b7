"""What a result says, in a few plain sentences that are made from its numbers."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

from epifit.models.data.series import series_named, without_group
from epifit.models.inference.diagnosis.causes import SIGNS_OF_MISFIT
from epifit.service.briefing.cautions import caution_of, sentences_of
from epifit.service.briefing.charts import leading_series
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.outlook import (
    TRENDS,
    Period,
    chance_above_one,
    days_from,
    periods_ahead,
    rt_now,
    trend_of,
    trend_words,
)
from epifit.service.briefing.words import (
    capital,
    chance,
    day_words,
    estimate_words,
    figure,
    joined,
    moments_of,
    people,
    percent,
    series_words,
)
from epifit.service.summaries import fan_ends, interval_kind

_MOST_SERIES, _MOST_NAMED, _MANY_TIES = 2, 5, 0.1


def findings_of(ended: Ended) -> list[str]:
    """A result that must not be used says that, and nothing that could be quoted from it."""
    every = [(own["code"], caution_of(own)) for own in ended.result.get("warnings", ())]
    # Only a fit's findings quote R0.
    cautions = [own for code, own in every if ended.kind == "fit" or code != "r0_not_basic"]
    errors, doubts = (
        [sentences_of(own.text)[0] for own in cautions if own.severity == s] for s in ("error", "caution")
    )
    if errors:
        return [f"Do not use this result. {errors[0]}"]
    misfits = (own for code, own in every if code in (*SIGNS_OF_MISFIT, "posterior_misfit"))
    if ended.kind in _KINDS and (misfit := next(misfits, None)):
        cause = sentences_of(misfit.text)[0]
        # How surely it rises or falls is what such a model knows least.
        found = [own for own in _KINDS[ended.kind](ended) if not any(words in own for words in TRENDS)]
        return [f"The model does not suit these reports, so what follows may well be wrong. {cause}", *found]
    found = list(_KINDS[ended.kind](ended)) if ended.kind in _KINDS else []
    shown = sum(own.severity == "caution" for _, own in every)
    count = "one warning" if shown == 1 else f"{shown} warnings, of which this is one"
    return [*found, f"Use this with care, as it has {count}. {doubts[0]}"] if doubts else found


def _forecast(ended: Ended) -> Iterator[str]:
    result, names = ended.result, leading_series(ended)
    among = f"In the {len(result['summed'])} regions together, " if ended.regions and result.get("summed") else ""
    for name in [name for name in names if name in result["series"]][:_MOST_SERIES]:
        words, periods = series_words(name), periods_ahead(result, name)
        if trend := trend_of(ended, name):
            subject = f"{words} are" if _are_people(name) else f"the series \u201c{words}\u201d is"
            unit = "week" if result["dates"] and periods[0].unit != "period" else "period"
            ties = 1 - trend.rise - trend.fall
            same = f", and that it is the same {chance(ties)}" if ties >= _MANY_TIES else ""
            yield capital(
                f"{among}{subject} {trend.words}: the chance that the next {unit} is higher than the last is "
                f"{chance(trend.rise)}{same}."
            )
        whole = [own for own in periods if not own.days_in] or periods
        first, *later = dict.fromkeys([whole[0], whole[-1]])
        what = f" {words}" if _are_people(name) else f" for {words}"
        yield (
            "Expect "
            f"{joined([_expected(first, what, f'{first.level:.0%} prediction interval '), *map(_expected, later)])}."
        )
        yield from _season(result["summary"].get("seasons", {}).get(name))
    yield from _among_regions(ended, names[0]) if ended.regions and names else _transmission(ended.fit)
    for scenario, outcome in result["scenarios"].items():
        averted = [
            (count, own)
            for count, own in outcome["averted"].items()
            if f"new_{count}" in names and count == without_group(count)
        ]
        for count, own in averted[:_MOST_SERIES]:
            yield (
                f"The scenario \u201c{scenario}\u201d "
                f"{_averts(own, series_words(f'new_{count}').removeprefix('new '))}."
            )
    if (over := result["summary"].get("extinction_probability")) is not None:
        others = (
            f"{chance(own['summary']['extinction_probability'])} with \u201c{name}\u201d"
            for name, own in result["scenarios"].items()
        )
        yield f"The chance that nobody is infected on the last day is {joined([chance(over), *others])}."


def _are_people(name: str) -> bool:
    return series_named(name).is_count or "people" in series_words(name)


def _expected(period: Period, what: str = "", interval: str = "") -> str:
    median = people(period.median, 2)
    what = re.sub(r"^( new (?:case|death|hospital admission))s", r"\1", what) if median == "1" else what
    return f"about {median}{what} {period.when} ({interval}{people(period.low, 2)} to {people(period.high, 2)})"


def _averts(own: Any, what: str) -> str:
    verb, sign = ("averts", 1) if own["value"] >= 0 else ("adds", -1)
    low, high = sorted([sign * own["low"], sign * own["high"]])
    return (
        f"{verb} about {people(sign * own['value'], 2)} reported {what} by the last day (95% interval "
        f"{people(low, 2)} to {people(high, 2)})"
    )


def _season(season: Any) -> Iterator[str]:
    if season and season["chance_past"] >= 0.5:
        yield f"The chance that this season's peak is past is {chance(season['chance_past'])}."
    elif season and (dates := season["peak_week"]["dates"]):
        middle, first, last = map(day_words, dates)
        height, low, high = (people(season["peak_height"][end], 2) for end in ("value", "low", "high"))
        when = f"{middle} ({first} to {last})"
        yield f"This season's peak is expected around {when}, at about {height} ({low} to {high})."


def _among_regions(ended: Ended, name: str) -> Iterator[str]:
    usable = [region for region, own in ended.regions.items() if "error" not in own]
    totals = [
        region for own in ended.result["warnings"] if own["code"] == "region_is_total" for region in own["subjects"]
    ]
    trends = {
        region: own for region in usable if region not in totals and (own := trend_of(ended.of_region(region), name))
    }
    rising = [region for region, own in trends.items() if own.words in TRENDS[-2:]]
    rising.sort(key=lambda region: -trends[region].rise)
    if trends:
        subject = "infections" if ended.kind == "fit" else series_words(name)
        falling = sum(own.words in TRENDS[:2] for own in trends.values())
        yield f"Of {len(trends)} regions, {len(rising)} probably have rising {subject}, and {falling} falling."
    if rising:
        yield f"A rise is surest in {joined(rising[:_MOST_NAMED])}."
    if totals:
        yield f"These regions hold others, and so are not counted among them: {joined(totals[:_MOST_NAMED])}."
    if failed := len(ended.regions) - len(usable):
        yield f"There is no forecast for {failed} of the regions. The table says why."


def _transmission(fit: Any, kind: str | None = None) -> Iterator[str]:
    if rt := rt_now(fit):
        value, span = estimate_words("rt_now", rt)
        if fit.get("model") == "auto":
            yield (
                f"The trend of the latest reports implies an Rt of {value} (95% credible interval {span}). That is "
                "behind today's Rt by the delay from infection to report, and the forecast does not rest on it alone."
            )
        else:
            interval = f"95% {kind or interval_kind(fit)} interval"
            yield f"At the end of the data, each case infects about {value} others (Rt; {interval} {span})."


def _trend(result: Any) -> Iterator[str]:
    if rt := rt_now(result):
        yield f"Infections are {trend_words(chance_above_one(rt))}."


def _fit(ended: Ended) -> Iterator[str]:
    fit, derived = ended.fit, ended.fit["derived"]
    if ended.regions:
        yield from _among_regions(ended, "")
    else:
        yield from (*_trend(fit), *_transmission(fit))
    if "R0" in derived:
        value, span = estimate_words("R0", derived["R0"])
        is_basic = all(own["code"] != "r0_not_basic" for own in fit["warnings"])
        yield f"In the first rise, each case infected about {value} others ({'R0; ' * is_basic}{span})."
    if "attack_rate" in derived:
        value, span = estimate_words("attack_rate", derived["attack_rate"])
        counted = ", as far as the reports count them" * (fit["model"] == "renewal")
        yield f"About {value} of the population have been infected ({span}){counted}."
    if "extinction_probability" in derived:
        yield f"The chance that the outbreak is over is {chance(derived['extinction_probability']['value'])}."
    if not (ended.regions or rt_now(fit)):
        for name, own in list(fit["goodness"]["series"].items())[:_MOST_SERIES]:
            if own["r_squared"] is not None:
                yield (
                    f"The model accounts for {percent(max(own['r_squared'], 0))} of the variation in "
                    f"{series_words(name)}."
                )


def _rt(ended: Ended) -> Iterator[str]:
    result = ended.result
    yield from (*_trend(result), *_transmission(result, "credible"))
    growth = result["growth_rate"]
    if growth["low"][-1] * growth["high"][-1] > 0:
        verb = "double" if growth["value"][-1] > 0 else "halve"
        yield f"At that rate, they {verb} about every {people(math.log(2) / abs(growth['value'][-1]), 2)} days."
    if result["delay"] and (delay := round(result["delay"]["mean"])) > 1:
        yield (
            f"Infections are reported about {delay} days later, so Rt in the last {delay} days mostly carries on "
            "the trend."
        )


def _nowcast(ended: Ended) -> Iterator[str]:
    result = ended.result
    for name, fan in result["series"].items():
        low, high = fan_ends(fan)
        when = day_words(result["dates"][-1])
        rows = "days" if days_from(*result["dates"][-2:]) == 1 else "periods"
        when = when if result["window"] == 1 else f"the {result['window']} {rows} up to {when}"
        so_far, ends = result["reported"][name][-1], (people(fan["quantiles"][end][-1], 2) for end in (low, high))
        yield (
            f"For {when}, the {series_words(name)} reported so far come to {so_far:,.0f}. Once the late reports are "
            f"in, expect about {people(fan['median'][-1], 2)} ({float(high) - float(low):.0%} prediction interval "
            f"{' to '.join(ends)})."
        )


def _simulation(ended: Ended) -> Iterator[str]:
    result = ended.result
    if final := result.get("final_size"):
        yield (
            f"The chance that {people(final['major'])} people or more are infected is "
            f"{chance(result['derived']['major_outbreak_probability'])}."
        )
    elif cases := result["series"].get("new_cases"):
        day = moments_of(result)[cases.index(max(cases))]
        yield (
            f"There are {people(sum(cases))} cases in all, and the most in a day are {people(max(cases))} "
            f"({day_words(day)})."
        )
    if "R0" in result["derived"]:
        yield f"While all are susceptible, each case infects {result['derived']['R0']:.2f} others (R0)."


def _comparison(ended: Ended) -> Iterator[str]:
    best, *others = [entry for entry in ended.result["ranking"] if entry["rank"]] or [None]
    if not best:
        return
    if "runs" in best:
        yield f"The best optimizer is {best['label']}."
        return
    by = ended.request.get("rank_by") or ("holdout" if best["holdout_error"] is not None else "aicc")
    how = {
        "holdout": "its error on the last days, which were held out",
        "aicc": "AICc",
        "elpd": "how well it predicts a report that is left out",
    }
    yield f"The best model is {best['label']}, by {how[by]}."
    if by == "holdout":
        yield f"There it was off by {percent(best['holdout_error'])} of the mean report on average."
    close = [own["label"] for own in others if _is_close(best, own, by)]
    if close:
        yield (
            f"The error of {joined(close)} was within a tenth of that."
            if by == "holdout"
            else f"The data hardly tell it from {joined(close)}."
        )
    if any(own.get("severity") == "error" or own["code"] == "poor_fit" for own in best.get("warnings", ())):
        yield "Even that model's fit has a grave warning, so the best of these is not good enough to use."


def _is_close(best: Any, other: Any, by: str) -> bool:
    if by == "elpd":
        return bool(other["elpd_difference"] < max(2 * other["elpd_difference_se"], 2))
    return bool(other["aicc_difference"] < 2 if by == "aicc" else other["holdout_error"] < 1.1 * best["holdout_error"])


def _policy(ended: Ended) -> Iterator[str]:
    request, best = ended.request, ended.result["best"]
    capacity = figure(request["capacity"], 6) + " a day" * series_named(request["series"]).is_incidence
    aim = (
        f"keep {series_words(request['series'])} under {capacity} for {request['horizon']} days "
        f"with a chance of {request['probability']:.0%}"
    )
    if not best:
        yield f"No restriction within the bounds would {aim}."
    elif not best["days"]:
        yield f"No restriction is needed to {aim}."
    else:
        start = day_words(best["start_date"]) if best["start_date"] else f"day {best['start']}"
        yield (
            f"To {aim}, the least that suffices is to cut {request.get('parameter') or 'transmission'} by "
            f"{percent(best['strength'])} for {best['days']} days, from {start}."
        )
    if (idle := ended.result["trade_off"][0]) != best and not idle["days"]:
        reason = ", so a restriction guards against the less likely courses" * (idle["chance"] >= 0.5)
        yield f"With no restriction, the chance of staying under it is {chance(idle['chance'])}{reason}."
    if ended.fit_request.get("model") == "renewal" and not ended.fit_request.get("population"):
        yield "No population was given, so nobody becomes immune, and high peaks are overstated."


def _backtest(ended: Ended) -> Iterator[str]:
    for skill in [own for own in ended.result["scores"] if not own["days_ahead"]][:_MOST_SERIES]:
        if (ratio := skill["relative_wis"]) is not None:
            yield (
                f"Over {skill['targets']:,} past forecasts of {series_words(skill['series'])}, the error was "
                f"{percent(abs(1 - ratio))} {'smaller' if ratio < 1 else 'larger'} than that of assuming no change."
            )
        yield f"The 95% prediction intervals held {skill['model']['coverage_95']:.0%} of those reports."


def _batch(ended: Ended) -> Iterator[str]:
    yield f"Of its entries, {ended.result['succeeded']:,} succeeded and {ended.result['failed']:,} failed."


_KINDS: dict[str, Callable[[Ended], Iterator[str]]] = {
    "fit": _fit,
    "forecast": _forecast,
    "rt": _rt,
    "nowcast": _nowcast,
    "simulation": _simulation,
    "comparison": _comparison,
    "policy": _policy,
    "backtest": _backtest,
    "batch": _batch,
}
