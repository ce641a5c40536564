"""Sentinel-5P resolutions by brute force, written from their specification. It imports nothing of auxstage.

An input comes out as its status, and the pairs of a product and a file that it lists.
"""

from itertools import pairwise

from tests.reference import (
    DAY,
    HOUR,
    MINUTE,
    Part,
    Query,
    best,
    cover_together,
    covering,
    meeting,
    of_type,
    select,
)

MODES = ("NRTI", "OFFL", "RPRO")
MET = ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP")
OFFLINE_STEPS = (3, 6, 9, 12)
BACKGROUNDS = {"CLOUD": "AUX_BGCLD_", "O3": "AUX_BGO3__", "HCHO": "AUX_BGHCHO", "SO2": "AUX_BGSO2_"}
"""DLR's processors, each with its background file."""
GREATEST_AGE = dict.fromkeys(("L1B_IR_UVN", "L1B_IR_SIR", *BACKGROUNDS.values()), 7 * DAY)
GREATEST_AGE["AUX_O3PPWL"] = 366 * DAY

# Table 15 of the Level 2 input and output data definition.
DYNAMIC = {
    "FRESCO": "AUX_MET_2D AUX_MET_TP AUX_NISE__ L1B_IR_UVN",
    "AER_AI": "AUX_MET_2D L1B_IR_UVN",
    "AER_LH": "AUX_MET_2D AUX_MET_TP AUX_NISE__ L1B_IR_UVN",
    "CO": "AUX_MET_2D AUX_MET_TP AUX_MET_QP AUX_CTM_CO AUX_CTMCH4 L1B_IR_SIR",
    "CH4": "AUX_MET_2D AUX_MET_TP AUX_MET_QP AUX_CTM_CO AUX_CTMCH4 L1B_IR_UVN L1B_IR_SIR",
    "NO2": "AUX_MET_2D AUX_MET_TP AUX_NISE__ AUX_CTMFCT L1B_IR_UVN",
    "O3__PR": "AUX_MET_2D AUX_MET_TP AUX_NISE__ AUX_O3PPWL L1B_IR_UVN",
}
_OWN_TABLES = {
    "FRESCO": "CFG_FRESCO REF_LER___ LUT_FRESCO AUX_ISRF__",
    "AER_AI": "CFG_AER_AI LUT_AAI___ AUX_O3___M",
    "AER_LH": "CFG_AER_LH REF_LER___ LUT_ALH_NN AUX_SF_UVN AUX_O3___M",
    "CO": "CFG_CO____ CFG_CO___F REF_XS__CO AUX_ISRF__",
    "CH4": "CFG_CH4___ CFG_CH4__F REF_XS_CH4 LUT_CH4AER LUT_CH4CIR AUX_ISRF__",
    "NO2": "CFG_NO2___ REF_LER___ REF_XS_NO2 LUT_NO2AMF LUT_NO2CLD LUT_O22CLD AUX_O3___M",
    "O3__PR": "CFG_O3__PR CFG_O3_PRF REF_LER___ REF_XS_O3P LUT_O3PPOL LUT_O3PCLD"
    " AUX_ISRF__ AUX_SF_UVN AUX_O3___M",
}
TABLES = {processor: ["REF_DEM___", "REF_SOLAR_", *own.split()] for processor, own in _OWN_TABLES.items()}
TABLE_TYPES = sorted({type_ for types in TABLES.values() for type_ in types})
JOBS = [(processor, mode) for processor in DYNAMIC for mode in MODES]
DLR_JOBS = [(processor, mode) for processor in BACKGROUNDS for mode in MODES]


def resolve(processor, mode, start, stop, items, baseline, lost=(), stand_ins=()):
    """The whole's status, and each input by type.

    `baseline` is the mode's tables and pins, and `lost` the analysis times of the runs declared lost.
    `stand_ins` has the other origins that may serve, the preferred first.
    """
    granule, types = Query(start, stop), _dynamic_types(processor)
    met = [type_ for type_ in types if type_ in MET]
    inputs = _met_nrti(met, items, granule) if mode == "NRTI" else _met_offline(met, items, granule, lost)
    # In NRTI, the only fallback is a step from far away, and no forecast for the granule.
    unserved = [t for t in met if inputs[t][0] == "absent" or (inputs[t][0], mode) == ("fallback", "NRTI")]
    if processor in BACKGROUNDS and mode != "NRTI":
        wide = granule._replace(t0=3 * HOUR, t1=3 * HOUR)
        for type_ in unserved:
            inputs[type_] = _outcome((), _once(_all_files(meeting(of_type(items, type_, "OFFL"), wide))))
    inputs |= _met_of_other_origins(unserved, items, granule, stand_ins, of_one_run=mode == "NRTI")
    inputs |= {t: _dynamic(t, mode, items, baseline, granule) for t in types if t not in MET}
    if processor in ("HCHO", "SO2"):
        inputs["AUX_CTMFCT"] = _day_and_next(mode, items, granule)
    inputs |= {t: _aged(*inputs[t], GREATEST_AGE[t], granule) for t in types if t in GREATEST_AGE}
    inputs |= {t: _tables(of_type(baseline, t), mode, granule) for t in TABLES.get(processor, ())}
    return _whole(processor, mode, {type_: status for type_, (status, _) in inputs.items()}), inputs


def _dynamic_types(processor):
    if processor not in BACKGROUNDS:
        return DYNAMIC[processor].split()
    tm5 = ["AUX_CTMFCT"] if processor in ("HCHO", "SO2") else []
    return [*MET, "AUX_NISE__", "L1B_IR_UVN", BACKGROUNDS[processor], *tm5]


def is_mandatory(processor, mode, type_):
    if type_ in MET:
        return mode != "NRTI" or processor in ("CO", "CH4")
    return type_ != "AUX_NISE__" and (type_ != "AUX_BGO3__" or mode == "NRTI")


def _whole(processor, mode, statuses):
    statuses = {
        type_: status for type_, status in statuses.items() if type_ != "AUX_BGO3__" or mode == "NRTI"
    }
    absent = {type_ for type_, status in statuses.items() if status == "absent"}
    if any(is_mandatory(processor, mode, type_) for type_ in absent):
        return "blocked"
    if processor == "NO2" and absent >= {"AUX_MET_2D", "AUX_NISE__"}:
        return "blocked"
    counted = [status for type_, status in statuses.items() if type_ != "AUX_NISE__" or MET[0] in absent]
    return "ready" if set(counted) == {"nominal"} else "degraded"


def _outcome(nominal, fallback=()):
    if nominal:
        return "nominal", set(nominal)
    return ("fallback", set(fallback)) if fallback else ("absent", set())


def _aged(status, pairs, greatest, granule):
    is_too_far = any(max(granule.start - p.e, p.s - granule.stop) > greatest for p, _ in pairs)
    return "fallback" if is_too_far else status, pairs


def _all_files(items):
    return [(p, file) for p in items for file in p.files]


def _oldest_first(pairs):
    return sorted(pairs, key=lambda pair: (pair[0].g, pair[0].name))


def _once(pairs):
    return list({(file.s, file.e): (p, file) for p, file in _oldest_first(pairs)}.values())


def _latest(items, granule):
    """Of the products that start before the granule's stop, the nearest file of the last to start or end."""
    begun = [p for p in items if p.s < granule.stop]
    latest = _all_files(best(begun, lambda p: p.s) + best(begun, lambda p: p.e))
    past = [(p, file) for p, file in _oldest_first(latest) if file.s < granule.stop]
    return sorted(past, key=lambda pair: (-max(granule.start - pair[1].e, 0), pair[1].s))[-1:]


def _steps(items):
    """By time, the youngest."""
    return {
        time: (p, file)
        for p, file in _oldest_first(_all_files(items))
        for time in range(file.s, file.e + 1, 3 * HOUR)
    }


def steps_taken(files, granule):
    """By time, the name of the youngest file that has the step, from before the granule to after it."""
    steps = _steps(files)
    first, last = max(t for t in steps if t <= granule.start), min(t for t in steps if t >= granule.stop)
    return {time: file.name for time, (_, file) in steps.items() if first <= time <= last}


def _bracket(items, granule, stand_ins=()):
    steps = dict(stand_ins) | _steps(items)
    before, after = [t for t in steps if t <= granule.start], [t for t in steps if t >= granule.stop]
    if not before or not after:
        return []
    needed = sorted(t for t in steps if max(before) <= t <= min(after))
    return [] if any(b - a > 3 * HOUR for a, b in pairwise(needed)) else [steps[t] for t in needed]


def _met_nrti(types, items, granule):
    covers = {type_: covering(of_type(items, type_, "NRTI"), granule) for type_ in types}
    whole_runs = set.intersection(*({p.g for p in found} for found in covers.values()))
    return {
        type_: _outcome(
            _bracket(best([p for p in found if not whole_runs or p.g == max(whole_runs)]), granule),
            _latest(of_type(items, type_, "NRTI"), granule) if type_ == "AUX_MET_QP" else (),
        )
        for type_, found in covers.items()
    }


def _met_offline(types, items, granule, lost):
    wide, inputs = granule._replace(t0=3 * HOUR, t1=3 * HOUR), {}
    open_times = {run + step * HOUR for run in lost for step in OFFLINE_STEPS}
    for type_ in types:
        own = meeting(of_type(items, type_, "OFFL"), wide)
        youngest = _steps(meeting(of_type(items, type_, "NRTI"), wide))
        stand_ins = {time: youngest[time] for time in open_times & youngest.keys()}
        inputs[type_] = _outcome(_bracket(own, granule), _bracket(own, granule, stand_ins))
    return inputs


def _met_of_other_origins(types, items, granule, origins, *, of_one_run):
    def steps(type_, origin, run=None):
        own = [p for p in of_type(items, type_, "TEST") if p.origin == origin and run in (None, p.g)]
        return _bracket(own, granule)

    served = {type_: fit for type_ in types if (fit := [o for o in origins if steps(type_, o)])}
    for_all = [origin for origin in origins if all(origin in fit for fit in served.values())]
    taken = {type_: (for_all or fit)[0] for type_, fit in served.items()}
    runs = {p.g for p in items if p.origin} if of_one_run else ()
    run = max((g for g in runs if all(steps(*pair, g) for pair in taken.items())), default=None)
    return {type_: _outcome((), steps(type_, origin, run)) for type_, origin in taken.items()}


def _day_and_next(mode, items, granule):
    kinds = [of_type(items, type_, "OPER") for type_ in ("AUX_CTMANA", "AUX_CTMFCT")[mode != "RPRO" :]]
    both = (_model_days(own, granule._replace(t1=DAY), one_product=True, adjacent=False) for own in kinds)
    pooled = [p for own in kinds for p in own]
    own_day = _model_days(pooled, granule, one_product=True, adjacent=False)
    return _outcome(next(filter(None, both), []), own_day or _latest(pooled, granule))


def _model_days(items, window, *, one_product, adjacent=True):
    """The files of the days that meet the window, and with `adjacent` of the day on each side."""
    near = range(window.lo // DAY - 1, window.hi // DAY + 2)
    days = meeting([Part("", n * DAY, (n + 1) * DAY) for n in near], window)
    chosen = best(covering(items, window)) if one_product else []
    listed = [pair for day in days for pair in _holder(day.s, chosen or items)]
    if not cover_together([file for _, file in listed], window.lo, window.hi):
        return []
    if not adjacent:
        return listed
    return _with_adjacent_days(listed, items, window, are_loose=one_product and not chosen)


def _holder(day, items):
    return _oldest_first((p, f) for p, f in _all_files(items) if f.s <= day < f.e)[-1:]


def _with_adjacent_days(listed, items, window, *, are_loose=False):
    """From a chosen product if it has them, else from the newest. With loose days none is chosen."""
    if not listed:
        return []
    chosen, files = [] if are_loose else [p for p, _ in listed], [file for _, file in listed]
    first, last = max(window.lo, min(f.s for f in files)), min(window.hi, max(f.e for f in files))
    sides = first // DAY * DAY - DAY, -(-last // DAY) * DAY
    return listed + [pair for day in sides for pair in _holder(day, chosen) or _holder(day, items)]


def _dynamic(type_, mode, items, baseline, granule):
    own = of_type(items, type_, "OFFL" if type_.startswith("L1B") else "OPER")
    match type_:
        case "AUX_NISE__":
            recent = meeting(own, granule._replace(t0=72 * HOUR))
            return _outcome(_all_files(best(recent, lambda p: p.s)), _latest(own, granule))
        case "AUX_CTMFCT":
            window = granule._replace(t0=30 * MINUTE)
            analyses = of_type(items, "AUX_CTMANA", "OPER") if mode == "RPRO" else []
            return _outcome(
                _model_days(analyses, window, one_product=True) or _model_days(own, window, one_product=True),
                _latest(analyses + own, granule),
            )
        case "AUX_CTMCH4":
            return _outcome(_model_days(own, granule, one_product=mode != "NRTI"))
        case "AUX_CTM_CO":
            margin = 60 * DAY if mode == "NRTI" else 0
            window = granule._replace(t0=margin, t1=margin)
            return _outcome(_with_adjacent_days(_once(_all_files(meeting(own, window))), own, window))
        case "AUX_O3PPWL" if mode == "RPRO":
            return _outcome(_all_files(best(meeting(of_type(baseline, type_), granule)) or best(own)))
        case "AUX_O3PPWL":
            return _outcome(_all_files(best(covering(own, granule))))
        case _ if type_ in BACKGROUNDS.values():
            return _outcome(_all_files(select("LatestStopBefore", of_type(items, type_, mode), granule)))
    reprocessed = of_type(items, type_, "RPRO") if mode == "RPRO" else []
    near = select("NewestCollectionClosest", reprocessed, granule._replace(t0=7 * DAY, t1=7 * DAY))
    return _outcome(
        _all_files(near or select("LatestValidityClosest", own, granule)),
        _all_files(select("LatestValidityClosest", reprocessed, granule)),
    )


def _tables(held, mode, granule):
    classes = [[p for p in held if p.file_class == file_class] for file_class in (mode, "OPER")]
    alone = [covering(tables, granule) for tables in classes]
    met = [meeting(tables, granule) for tables in (*classes, held)]
    together = [tables for tables in met if cover_together(tables, granule.start, granule.stop)]
    valid = next(filter(None, alone + together), [])
    if len(valid) > 1 and valid[0].type != "REF_DEM___":
        # Which are valid changes only at their ends, so the moments beside those stand for all.
        beside = [end + side for p in valid for end in (p.s, p.e) for side in (-0.5, 0.5)]
        moments = [t for t in beside if granule.start < t < granule.stop]
        groups = [valid] if any(alone) else [[p for p in valid if p.s < t < p.e] for t in moments]
        valid = [best(group, lambda p: (p.file_class == mode, p.s))[0] for group in groups]
    return _outcome(_all_files(valid))
