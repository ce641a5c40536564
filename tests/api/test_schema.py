"""Requests made from the OpenAPI document, fitting it and not."""

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from tests.serving import Server

TIMES = [
    "0001-01-01",
    "2020-03-03T01:00",
    "2020-03-03T02:00:00.000001+01:00",
    "2020-03-04",
    "9999-12-31T23:59:59.999999",
]
# Random text hardly ever gets past the checks of a name or a time.
SENSIBLE = {
    "mission": ["S5P"],
    "type": ["AUX_MET_2D", "aux_ctmfct", "REF_DEM", "L1B_IR_UVN"],
    "policy": ["ValCover", "LargestOverlap85", "BestCentredCover", "LatestValidityClosest", "LastCreated"],
    "processor": ["NO2", "CO"],
    "mode": ["NRTI", "RPRO"],
    "file_class": ["OPER", "OFFL"],
    "t0": ["0", "-1s", "999999999d"],
    "t1": ["3h", "999999999d"],
    "start": TIMES[:3],
    "stop": TIMES[2:],
    "as_of": TIMES[:2],
}
NAMES = [
    "S5P_OFFL_AUX_MET_2D_20200302T150000_20200303T000000_20200302T120000.nc",
    "S5P_OFFL_AUX_MET_TP_00000000T000000_99999999T999999_20200302T120000.nc",
    "S5P_OPER_AUX_CTMFCT_00000000T000000_99999999T999999_20200302T120000.nc",
    "S5P_OPER_AUX_CTMCH4_20200303T000000_20200304T000000_20200105T120000.nc",
    "S5P_OPER_REF_DEM____00000000T000000_99999999T999999_20190405T143622.nc",
    "S5P_OFFL_L1B_IR_UVN_20200303T114449_20200303T132620_12373_01_010000_20200303T151327.nc",
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("schema") / "data") as server:
        entries = [{"name": name, "url": f"file:///archive/{name}"} for name in NAMES]
        server.api.post(
            "/products", json=entries, params={"activate": True, "reason": "test"}
        ).raise_for_status()
        yield server


@pytest.fixture(scope="module")
def operations(server):
    schema = schemathesis.openapi.from_dict(server.api.get(f"{server.url}/openapi.json").json())
    return [found.ok() for found in schema.get_all_operations()]


def call(server, case):
    # A wait would hold the test.
    if isinstance(case.query, dict):
        case.query.pop("wait", None)
    response = case.call(base_url=server.url, headers={"Authorization": f"Bearer {server.token}"})
    case.validate_response(response, checks=[not_a_server_error, response_schema_conformance])
    return response.status_code


@pytest.mark.slow
@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_no_request_gets_a_server_error(server, operations, mode):
    asked = set()
    for operation in operations:
        has_input = any(True for _ in operation.iter_parameters()) or operation.body
        if mode is schemathesis.GenerationMode.NEGATIVE and not (operation.query or operation.body):
            continue

        @settings(max_examples=10 if has_input else 1)
        @given(operation.as_strategy(generation_mode=mode))
        def check(case):
            call(server, case)
            asked.add(case.operation.label)

        check()
    assert {"GET /api/v1/select", "POST /api/v1/resolve", "POST /api/v1/products"} <= asked


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("label", ["GET /api/v1/select", "GET /api/v1/resolve"])
def test_sensible_questions_at_the_edges_of_time_fit_the_document(server, operations, label):
    [operation] = [operation for operation in operations if operation.label == label]
    names = {parameter.name for parameter in operation.query} & SENSIBLE.keys()
    choices = {name: st.sampled_from(SENSIBLE[name]) for name in sorted(names)}
    optional = {name: choices.pop(name) for name in ("as_of", "t0", "t1", "file_class") if name in choices}
    statuses = []

    @settings(max_examples=120)
    @given(
        st.fixed_dictionaries(choices | {"explain": st.sampled_from(["true", "false"])}, optional=optional)
    )
    def check(query):
        statuses.append(call(server, operation.Case(query=query)))

    check()
    assert statuses.count(200) > 20


def test_batch_past_its_limits_is_refused(server):
    granule = {"start": "2020-01-01", "stop": "2020-01-01"}
    for count, status, advice in ((10_001, 422, "10000"), (100_000, 413, "Split it")):
        response = server.api.post(
            "/resolve", json={"processor": "CO", "mode": "OFFL", "granules": [granule] * count}
        )
        assert (response.status_code, response.headers["content-type"]) == (
            status,
            "application/problem+json",
        )
        assert advice in response.json()["detail"]
