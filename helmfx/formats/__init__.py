"""Every file that is read or written."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.formats.atomic import check_writable, staged_file, writing_to
    from helmfx.formats.case import (
        case_from_table,
        check_keys,
        load_case,
        read_case_table,
        read_toml,
        save_case,
    )
    from helmfx.formats.case_inputs import after_moves, inputs_of, with_start_file
    from helmfx.formats.case_tables import (
        PYTHON_FUNCTION,
        PYTHON_MESH,
        PYTHON_METHOD,
        PYTHON_RESULT,
        SCENE,
        case_table,
        method_name,
        value_text,
    )
    from helmfx.formats.csv_table import write_csv
    from helmfx.formats.example_cases import example_text, example_titles, examples
    from helmfx.formats.fields import check_fields_destination, write_fields
    from helmfx.formats.file_set import FileSet, check_not_input
    from helmfx.formats.inspection import describe_file
    from helmfx.formats.lab_arrays import stacked_first
    from helmfx.formats.lab_data import recorded_fields
    from helmfx.formats.lab_waves import SAME_FREQUENCY, matched, stored_waves
    from helmfx.formats.locks import acquire, claimed, open_lock, reserved
    from helmfx.formats.matrices.reader import read_arrays
    from helmfx.formats.matrices.touchstone import is_touchstone
    from helmfx.formats.measurements import (
        check_destination,
        load_measurements,
        save_measurements,
        split_source,
    )
    from helmfx.formats.meshes.assembly import flat_axis
    from helmfx.formats.meshes.from_dolfinx import gather_mesh
    from helmfx.formats.meshes.sources import read_source, source_name
    from helmfx.formats.origins import origins_of
    from helmfx.formats.overrides import (
        overridden,
        parse_setting,
        with_asked_level,
        with_paths_from,
    )
    from helmfx.formats.pictures import Picture, picture_file, read_picture
    from helmfx.formats.recorded import Recorded
    from helmfx.formats.result import (
        CASE_FILE,
        PAGE,
        RESULT_FILE,
        SUMMARY,
        read_data_files,
        result_files,
        write_data_files,
    )
    from helmfx.formats.setup import Setup, check_same_setup, describe_antennas, describe_setup
    from helmfx.formats.text import PathLike, read_bytes, read_text
    from helmfx.formats.traces.spectra import as_spectra, with_capture
    from helmfx.formats.unfinished import Unfinished
    from helmfx.formats.versions import FORMAT_VERSION, check_version
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
