"""A job's briefing, from its parts."""

from epifit.service.briefing.cautions import caution_of
from epifit.service.briefing.charts import charts_of, leading_series, small_chart
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.findings import findings_of
from epifit.service.briefing.methods import assumptions_of, methods_of
from epifit.service.briefing.schemas import Briefing, Chart
from epifit.service.briefing.tables import by_region, tables_of
from epifit.service.briefing.words import day_words, moments_of

_KINDS = {"rt": "Reproduction number", "policy": "Least restriction", "profile": "Profile likelihoods"}
_MODELS = {"auto": "the ensemble", "renewal": "a renewal equation"}
_OF_A_POSTERIOR = {"pairs": "The posterior, pair by pair", "predictive": "Predictive checks", "traces": "The chains"}
_MOST_SMALL_CHARTS = 120


def briefing_of(ended: Ended, region: str | None = None) -> Briefing:
    whole, ended = ended, ended if region is None else ended.of_region(region)
    kind, charts, (methods, references) = (
        _KINDS.get(ended.kind, ended.kind.title()),
        charts_of(ended),
        methods_of(ended),
    )
    pictures = {} if charts or ended.regions else {"curves": kind}
    pictures |= _OF_A_POSTERIOR if ended.fit.get("posterior") and not ended.regions else {}
    return Briefing(
        title=ended.title or kind,
        subtitle=_subtitle(ended, kind) + (f" Part of \u201c{whole.title}\u201d." if region is not None else ""),
        findings=findings_of(ended),
        cautions=[caution_of(warning) for warning in ended.result.get("warnings", ())],
        charts=charts,
        pictures=pictures,
        tables=tables_of(ended),
        by_region=by_region(ended),
        small_charts=_small_charts(ended),
        assumptions=assumptions_of(ended),
        methods=methods,
        references=references,
    )


def _subtitle(ended: Ended, kind: str) -> str:
    model, disease = ended.fit.get("model"), ended.fit_request.get("disease")
    name = disease.get("name") if isinstance(disease, dict) else disease
    text = kind + f" for {name}" * bool(name) + f", by {_MODELS.get(model, f'the model {model}')}" * bool(model)
    rows = ended.fit.get("fitted") or (ended.result if ended.kind in ("rt", "nowcast") else None)
    if rows and (moments := moments_of(rows)):
        text += f", from the reports of {day_words(moments[0])} to {day_words(moments[-1])}"
    return f"{text}."


def _small_charts(ended: Ended) -> list[Chart]:
    name = next(iter(leading_series(ended)), "") if ended.regions else ""
    regions = (ended.of_region(region) for region, own in ended.regions.items() if "error" not in own)
    usable = [own for own in regions if name in leading_series(own)]
    return [small_chart(own, name) for own in usable[:_MOST_SMALL_CHARTS]]
