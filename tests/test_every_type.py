"""A generated file of every type goes in through the inbox or over HTTP, and comes back by selection."""

from datetime import timedelta

import pytest

from auxstage.converters import convert
from tests.described_files import explorer
from tests.forecast_files import Q, profile, surface
from tests.inputs import DAY, TYPES, configuration, model_output, name_of, snow, soft_calibration, table
from tests.threaded_server import ThreadedServer

REGRID = "AUX_NISE__=O8,AUX_CTMFCT=O8,AUX_CTMANA=O8,AUX_CTM_CO=O8,AUX_CTMCH4=O8"
SEMI_STATIC_AUX = ("AUX_ISRF__", "AUX_SF_UVN", "AUX_O3___M", "AUX_L1_CKD")
MADE_BY_US = {declared.regridded_as for declared in TYPES.values()}


def sample(type_, route, write, out):
    """Return a name and bytes, which differ between the inbox (route 0) and HTTP (1)."""
    declared, day = TYPES[type_], DAY.replace(day=1) + timedelta(days=365 * route)
    name = name_of(type_, f"{day:%Y%m%dT%H%M%S}")
    if declared.period == "steps":
        fields = {"2D": surface(run=day), "TP": profile(run=day), "QP": profile(parameter=Q, run=day)}
        (made,) = convert(write(fields[type_[-2:]]), out).files
        return made.name, made.path.read_bytes()
    if declared.period:
        return model_output(type_, day)
    if declared.format == "nise":
        return f"NISE_SSMISF18_{day:%Y%m%d}.HDFEOS", snow(day)
    if declared.format == "earth-explorer":
        name = f"S5P_OPER_{type_}_{day:%Y%m%dT%H%M%S}_99999999T999999_0001"
        return f"{name}.EOF", explorer(name, start=f"{day:%Y-%m-%dT%H:%M:%S}").replace(
            b"2018-04", b"202%d-04" % route
        )
    if declared.layout:
        return name, table(type_, attributes={":history": name})
    if declared.format.startswith("netcdf"):
        return name, soft_calibration(history=name)
    return name, configuration(f"'{name}'", "any" if declared.format == "opaque" else declared.format)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ThreadedServer(
        tmp_path_factory.mktemp("types") / "data", INBOX_SETTLE="0.2s", REGRID=REGRID
    ) as server:
        yield server


def cases():
    """Yield every type that is delivered. The first of each kind takes both routes; the others are slow."""
    seen = set()
    for name in sorted(set(TYPES) - MADE_BY_US):
        declared = TYPES[name]
        kind = declared.format, declared.period, bool(declared.layout)
        yield (
            pytest.param(name, [1], marks=pytest.mark.slow, id=name)
            if kind in seen
            else pytest.param(name, [0, 1], id=name)
        )
        seen.add(kind)


@pytest.mark.slow
@pytest.mark.parametrize(("type_", "routes"), list(cases()))
def test_type_comes_back_unchanged(server, write, out, type_, routes):
    for route in routes:
        name, content = sample(type_, route, write, out)
        if route:
            server.deliver(content, name)
        else:
            (server.inbox / name).write_bytes(content)
        delivery = server.fate_of(name, among=1)
        assert (delivery["state"], delivery["reason"], delivery["warnings"]) == ("done", None, [])
        product, *regridded = delivery["products"]
        moment = product["validity_start"] or DAY
        assert product["candidate"] == (type_.startswith(("LUT", "REF", "CFG")) or type_ in SEMI_STATIC_AUX)
        if product["candidate"]:
            assert name not in [found["name"] for found in server.select(type_, moment)]
            server.api.post(
                "/baselines/activate", json={"products": [name], "reason": "A test"}
            ).raise_for_status()
        ((file,),) = (found["files"] for found in server.select(type_, moment))
        assert (file["name"], server.download(file)) == (name, content)
        assert regridded == (server.select(also, moment) if (also := TYPES[type_].regridded_as) else [])
        assert len(regridded) == bool(also)
