"""Frozen values that check themselves: shapes, patterns, cases, data, results; and the errors."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.model.antennas import POINTS, Antennas, Receivers, Sources, far_kind
    from helmfx.model.arrays import (
        Complexes,
        Floats,
        Ints,
        Mask,
        Numbers,
        finite_nonnegative,
        matrix_norms,
        read_only,
        square_matrix,
    )
    from helmfx.model.case import Case, may_be_complex, survey_of, true_absorption
    from helmfx.model.checks import (
        flag,
        is_list,
        listed,
        number,
        one_of,
        only_one,
        optional,
        positive,
        set_fields,
        text,
        whole,
        wrong,
    )
    from helmfx.model.choices import (
        AUTO,
        MIGRATION,
        MONOTONICITY,
        SHAPES_METHOD,
        SPARSE,
        TOTAL_VARIATION,
        WAVEFORM,
        absorbing_key,
        antennas_of,
        are_one_set,
        chosen,
        contrast_bounds,
        contrast_range,
        has_empty_data,
        has_sensors,
        has_sign,
        loss_factor,
        method_of,
        patterns_of,
        prior_of,
        reference_wavenumber,
        signed_prior,
        stated_range,
        with_counts,
    )
    from helmfx.model.data import Data, Estimate
    from helmfx.model.data_format import AXES, FIELDS, DataFormat, hertz_of, needs_conjugation
    from helmfx.model.equation import (
        OBSTACLE_SHARE,
        coefficient_slopes,
        coefficients,
        density_at,
        gradient_key,
        obstacle_of,
    )
    from helmfx.model.errors import (
        ConvergenceError,
        HelmfxError,
        HelmfxWarning,
        InputError,
        NumericalError,
        ResonanceError,
        naming,
        prefixed,
        suggestion,
    )
    from helmfx.model.facets import facet_vertices, facets_of, row_keys, vertex_keys
    from helmfx.model.faults import SIDES, Faults
    from helmfx.model.findings import (
        DOUBT,
        NOTE,
        Finding,
        muted_findings,
        notice,
        recorded_findings,
        report,
        warn,
    )
    from helmfx.model.measurements import (
        LARGEST_ENTRY,
        PER_MATRIX,
        Measurements,
        check_closed_data,
        naming_data,
        per_matrix,
        reader_notes,
        squeezed,
        with_reader_notes,
    )
    from helmfx.model.media import (
        HALF_SPACE,
        HARD,
        SOFT,
        TE,
        Domain,
        KeyedFunction,
        Layer,
        Scatterer,
        call_on_points,
        functions_of,
        index_at,
        layer_at,
        loss_key,
        material_of,
        strata_of,
        uniform_index,
        units_of,
    )
    from helmfx.model.mesh import EDGES, Group, Mesh, connected_labels
    from helmfx.model.mesh_sources import (
        WHOLE_MESH,
        DolfinxMesh,
        GatheredMesh,
        MeshFile,
        MeshSource,
        Region,
        as_mesh_source,
    )
    from helmfx.model.patterns import (
        PATTERNS,
        Cosine,
        Fourier,
        Functions,
        Harmonics,
        Patterns,
        Sensors,
        Surface,
        SurfaceModes,
    )
    from helmfx.model.phantoms import Tissue, phantom_arguments, random_phantom
    from helmfx.model.quantities import (
        PICTURE_ERRORS,
        QUANTITIES,
        finite,
        frequencies_at,
        quantities_of,
        unit_of,
        waves_named,
        with_quantities,
    )
    from helmfx.model.random_scenes import random_scene
    from helmfx.model.raster import grid_axes, rasterised
    from helmfx.model.rays import (
        Rays,
        bounds_of,
        echo_span,
        echo_times,
        pulse_of,
        recorded_times,
        simulates_traces,
        with_sampling,
    )
    from helmfx.model.reconstruction import (
        DOUBTFUL,
        NOTHING_DETECTED,
        OK,
        PER_PIXEL,
        UNFINISHED,
        Reconstruction,
        complex_contrast,
        least_contrast,
        length_unit_of,
        materials_found,
        noise_share,
        properties_text,
        range_text,
        shown_centroid,
        span,
        stage_name,
        traces_text,
    )
    from helmfx.model.sensitivities import Sensitivities
    from helmfx.model.settings import (
        DRIFT,
        GAINS,
        SMOOTH,
        SPEED_ENDS,
        STEERING_KEYS,
        Forward,
        Inversion,
        Noise,
        Prior,
        level_to_simulate,
        steering_of,
    )
    from helmfx.model.shapes import (
        SHAPES,
        Ball,
        Box,
        Disk,
        Ellipse,
        Ellipsoid,
        FlatSidedShape,
        Polygon,
        Rectangle,
        Shape,
        SmoothShape,
        Star,
        highest_order,
        signed_area,
        unit_ball_volume,
    )
    from helmfx.model.size import (
        echo_step,
        images_echoes,
        is_large,
        method_run,
        pixel_count,
        simulates_on_grid,
        solves_on_grid,
        spans_many_wavelengths,
        wavelengths_across,
    )
    from helmfx.model.start import ResultArrays, Start
    from helmfx.model.survey import Survey, has_antennas, has_waves, per_wavenumber, wave_key
    from helmfx.model.traces import Capture, Pulse, band_of, duration_of
    from helmfx.model.units import (
        LOSS_KEYS,
        MATERIAL_KEYS,
        METRES,
        REAL_KEYS,
        metres_in,
        scaled_losses,
    )
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
