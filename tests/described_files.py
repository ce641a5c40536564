"""Envisat and Earth Explorer files, laid out as the real ones are. It imports nothing of auxstage."""

from datetime import datetime

BLANK_TIME = " " * 27


def _lines(*lines):
    """A number is a spare line of that length."""
    return "".join(f"{' ' * line if isinstance(line, int) else line}\n" for line in lines).encode()


def _time(text):
    return f"{datetime.fromisoformat(text):%d-%b-%Y %H:%M:%S.%f}".upper()


def envisat_name(type_, start="2008-03-01", stop="2008-04-01", made="2008-02-01"):
    return f"{type_}VIEC" + "_".join(
        f"{datetime.fromisoformat(t):%Y%m%d_%H%M%S}" for t in (made, start, stop)
    )


def _descriptor(name, kind, offset, size):
    return _lines(
        f'DS_NAME="{name:28}"',
        f"DS_TYPE={kind}",
        f'FILENAME="{"":62}"',
        f"DS_OFFSET={offset:+021}<bytes>",
        f"DS_SIZE={size:+021}<bytes>",
        f"NUM_DSR={int(size > 0):+011}",
        f"DSR_SIZE={size:+011}<bytes>",
        32,
    )


def envisat(type_, data_sets=None, start="2008-03-01", stop="2008-04-01", made="2008-02-01", name=None):
    """Its name and bytes. After the data sets' descriptors come a reference and a spare."""
    name, data_sets = name or envisat_name(type_, start, stop, made), data_sets or {"DATA": b"\0\1\r\n\2"}
    specific_size = 98 + 280 * (len(data_sets) + 2)
    offset, descriptors = 1247 + specific_size, b""
    for title, content in data_sets.items():
        descriptors += _descriptor(title, "G", offset, len(content))
        offset += len(content)
    main = _lines(
        *(f'PRODUCT="{name:62}"', "PROC_STAGE=V", f'REF_DOC="{"":23}"', 40),
        *(f'ACQUISITION_STATION="{"":20}"', 'PROC_CENTER="PDHS-E"', f'PROC_TIME="{_time(made)}"'),
        *(f'SOFTWARE_VER="{"generated":14}"', 40),
        *(f'SENSING_START="{_time(start)}"', f'SENSING_STOP="{_time(stop)}"', 40),
        *("PHASE=X", "CYCLE=+000", "REL_ORBIT=+00000", "ABS_ORBIT=+00000"),
        *(f'STATE_VECTOR_TIME="{BLANK_TIME}"', "DELTA_UT1=+.000000<s>"),
        *(f"{axis}_POSITION=+0000000.000<m>" for axis in "XYZ"),
        *(f"{axis}_VELOCITY=+0000.000000<m/s>" for axis in "XYZ"),
        *('VECTOR_SOURCE="  "', 40, f'UTC_SBT_TIME="{BLANK_TIME}"', "SAT_BINARY_TIME=+0000000000"),
        *("CLOCK_STEP=+0000000000<ps>", 32, f'LEAP_UTC="{BLANK_TIME}"', "LEAP_SIGN=+000", "LEAP_ERR=0", 40),
        *("PRODUCT_ERR=0", f"TOT_SIZE={offset:+021}<bytes>", f"SPH_SIZE={specific_size:+011}<bytes>"),
        *(f"NUM_DSD={len(data_sets) + 2:+011}", "DSD_SIZE=+0000000280<bytes>"),
        *(f"NUM_DATA_SETS={len(data_sets):+011}", 40),
    )
    specific = _lines(f'SPH_DESCRIPTOR="{"GENERATED":28}"', 51) + descriptors
    specific += _descriptor("ANOTHER FILE", "R", 0, 0) + _lines(279)
    assert (len(main), len(specific)) == (1247, specific_size)
    return name, main + specific + b"".join(data_sets.values())


SCENARIO = "S5P_OPER_MPL_ORBSCT_20171013T104928_99999999T999999_0001"


def explorer_header(name=SCENARIO, mission="Sentinel-5P", start="2017-10-13T10:49:28"):
    return f"""<Earth_Explorer_Header>
  <Fixed_Header>
    <File_Name>{name}</File_Name>
    <Mission>{mission}</Mission>
    <File_Class>{name[4:8]}</File_Class>
    <File_Type>{name[9:19]}</File_Type>
    <Validity_Period>
      <Validity_Start>UTC={start}</Validity_Start>
      <Validity_Stop>UTC=9999-99-99T99:99:99</Validity_Stop>
    </Validity_Period>
    <Source><Creation_Date>UTC=2018-04-12T11:11:54</Creation_Date></Source>
  </Fixed_Header>
  <Variable_Header><File_Type>NOT_THIS__</File_Type></Variable_Header>
</Earth_Explorer_Header>
""".encode()


def explorer(*arguments, **options):
    header = explorer_header(*arguments, **options)
    return b'<?xml version="1.0"?>\n<Earth_Explorer_File>\n%s<Data_Block/>\n</Earth_Explorer_File>\n' % header
