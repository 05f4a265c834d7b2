"""Every model and evaluation, on one cube of several blocks."""

import quakelazy as ql

GRID = ql.Grid((30, 50), (170, 190))
EVENTS = ql.simulate_catalog(6000, grid=GRID, start="1970", end="2010", b=0.9, seed=0)
BINS = {"start": "1970", "end": "2010", "freq": "MS", "mag": (3, 8, 0.1)}
SMOOTHING = {
    "declustering": "thinning",
    "half_life": 20,
    "completeness": "none",
    "k": 2,
    "min_width": 5,
    "kernel": "power",
    "floor": 0.01,
}


def results(cube):
    learning, period, drawn = (
        {"t0": "1970", "mc": 3.0},
        {"start": "2005", "end": "2010"},
        {"simulations": 600, "seed": 0},
    )
    change, bins = {**learning, "t1": "1990", "t2": "2005"}, {"mag": (4.95, 6.95, 0.5)}
    found = {
        variant: ql.pattern_informatics(cube, **change, variant=variant) for variant in ("relm", "chen", "classic")
    }
    found |= {
        "ri": ql.relative_intensity(cube, **learning, t2="2005"),
        "composite": ql.relm_forecast(cube, **change, **period, **bins),
        "static": ql.static_gr(cube, **learning, **period, **bins, floor=0.01),
        "fit": ql.fit_gr(cube, **learning, times=["2000", "2005"]),
        "risk": ql.risk_classifier(cube, **learning, times=["2000", "2005"], n_c=300),
        "eid2": ql.eid2(cube, **learning, times=["1990", "1990-07"], n_c=300),
        "b map": ql.b_value_map(cube, **learning, t2="2005", radius=100),
        "asperity": ql.asperity_forecast(cube, **learning, **period, **bins),
        "ebel": ql.ebel_forecast(EVENTS, GRID, **learning, **period, **bins),
        "kagan": ql.kagan_forecast(EVENTS, GRID, **learning, **period, **bins),
        "adaptive": ql.adaptive_smoothing(EVENTS, GRID, **period, **bins, **SMOOTHING),
    }
    forecast, other, score = found["static"], found["composite"], found["relm"].score
    counts = found["counts"] = ql.observe(EVENTS, forecast)
    found |= {
        test.__name__: test(forecast, EVENTS)
        for test in (ql.n_test, ql.probability_gain, ql.event_likelihoods, ql.residuals)
    }
    found |= {test.__name__: test(forecast, other, counts) for test in (ql.t_test, ql.w_test)}
    simulated = (
        ql.l_test,
        ql.cl_test,
        ql.s_test,
        ql.m_test,
        ql.binary_s_test,
        ql.binary_cl_test,
        ql.brier_score,
        ql.stability_test,
    )
    found |= {test.__name__: test(forecast, counts, **drawn) for test in simulated}
    series = found["eid2"].forecast
    curves = ql.roc(score, counts.sum("mag"), moore=True), ql.roc(found["ri"], counts.sum("mag"))
    return found | {
        "roc": curves[0],
        "gain": ql.roc_gain(*curves),
        "contingency": ql.contingency(found["relm"].hotspot, counts.sum("mag")),
        "molchan": ql.molchan(score, counts.sum("mag"), reference=found["ri"]),
        "roc of a forecast": ql.roc(forecast, counts),
        "molchan of a series": ql.molchan(series, ql.observe(EVENTS, series), pooled=True),
        "r_test": ql.r_test(forecast, other, EVENTS, **drawn),
        "r_table": ql.r_table({"static": forecast, "composite": other}, EVENTS, **drawn),
        "reliability": ql.reliability(found["eid2"].forecast, EVENTS, groups=found["eid2"].high_risk, **drawn),
        "risk_test": ql.risk_test(found["risk"], cube),
        "fit_counts": ql.fit_counts(cube.sum(["lat", "lon", "mag"])),
        "rescaled": ql.rescale(forecast, start="2011", end="2012"),
        "from map": ql.forecast_from_map(found["ri"], total=3, **period, law=ql.gutenberg_richter((5, 6, 1))),
        "weights": ql.fit_ensemble([forecast, score], EVENTS, kind="multiplicative"),
        "ensemble": ql.ensemble([forecast, other, score], [0.5, 0.3, 0.2]),
        "spread": ql.catalog_uncertainty(ql.n_test, forecast, EVENTS, catalogs=3, seed=0),
    }
