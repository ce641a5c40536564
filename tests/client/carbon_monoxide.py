"""A catalog for the CO processor around the granule of the real job order, registered by reference."""

import hashlib

from auxstage.client import Reference
from tests.inputs import configuration, name_of

START, STOP = "2019-09-16T23:06:01Z", "2019-09-17T00:47:30Z"
QUESTION = ("--processor", "CO", "--mode", "OFFL", "--start", START, "--stop", STOP)
DELIVERED = name_of("CFG_CO____")
REGISTERED = [
    *map(name_of, ("CFG_CO___F", "REF_DEM___", "REF_SOLAR_", "REF_XS__CO", "AUX_ISRF__")),
    *(
        f"S5P_OFFL_AUX_MET_{kind}_{span}.nc"
        for kind in ("2D", "TP", "QP")
        for span in (
            "20190916T150000_20190917T000000_20190916T120000",
            "20190917T030000_20190917T120000_20190917T000000",
        )
    ),
    "S5P_OPER_AUX_CTMCH4_20190901T000000_20191001T000000_20190715T120000.nc",
    "S5P_OPER_AUX_CTM_CO_20190901T000000_20191001T000000_20190715T120000.nc",
    "S5P_OFFL_L1B_IR_SIR_20190916T041600_20190916T055730_09971_01_010000_20190916T074700.nc",
]


def reference(folder, name):
    """The file holds its own name."""
    (folder / name).write_text(name)
    return Reference(name, (folder / name).as_uri(), len(name), hashlib.sha256(name.encode()).hexdigest())


def fill(server, client, folder):
    server.deliver(configuration(1), DELIVERED, activate=True)
    return client.register([reference(folder, name) for name in REGISTERED], activate=True, reason="A test")
