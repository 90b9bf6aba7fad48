"""The Flow view's sheet, by the steps of ``usfri doppler``. A change of the clutter filter repeats only the last."""

import numpy as np

from gui.computing.sheets import Figure, FlowRequest, Sheet, Spectrum
from gui.computing.stages import Stages
from gui.view import FlowView
from usfri.evaluation.headline import Headline
from usfri.flow import colours
from usfri.flow.doppler import Doppler, velocity_difference
from usfri.pipeline.doppler import DopplerStudy
from usfri.runtime.doubt import once

CENTIMETRES = 100


def flow_sheet(stages: Stages, request: FlowRequest) -> Sheet:
    """One ensemble. An archive that is paired with its recording stands beside it, on the same scales."""
    studies, results, flow = doppler_studies(stages, request), one_ensemble(stages, request), request.flow
    study, shown = studies[-1], results[-1]
    references = stages.cached("Setting the colours", (study, flow.clutter), lambda: colours.brightest(results[0]))
    first_line, details = (
        shown.headline.removesuffix("."),
        [shown.choices.removesuffix(".").replace("1 ensemble", "An ensemble")],
    )
    if len(results) > 1:
        fact = f"The velocities differ from the recording's by {100 * velocity_difference(*results):.2g}%"
        first_line, details = Headline(fact, shown.lossy_ratio or 1).first_line, [first_line, *details]
    return Sheet(
        mode="flow",
        first_line=first_line,
        details=tuple(details),
        doubts=once(shown.doubts, results[0].doubts),
        notes=shown.notes,
        figures=tuple(_figure(result, flow, references) for result in results),
        scale=colours.colour_scale(shown, flow.colours),
        extent=shown.bmode().extent,
        reference=references[0],
        frames=study.frames,
        times=tuple(float(study.times[positions].mean()) for positions in study.ensembles),
        ensemble_length=len(shown.frames[0]),
        rank=shown.ranks[0],
        spectra=tuple(
            _spectrum(stages, each, side, flow, results[side].label) for side, each in enumerate(studies) if flow.gate
        ),
    )


def doppler_studies(stages: Stages, request: FlowRequest) -> list[DopplerStudy]:
    """That of the open file, after that of its recording if it is an archive that is paired with one."""
    query, settings = request.query, request.query.settings

    def prepare() -> list[DopplerStudy]:
        opened = stages.opened(query.source).focused(settings)
        study = DopplerStudy.of(
            opened.source,
            ensemble=request.flow.length,
            frames=settings.frames,
            transmits=settings.transmits,
            depth=settings.depth,
            f_number=query.f_number,
            y=query.y or 0.0,
        )
        return [study.at_full_rate(opened.recording), study] if opened.archive and opened.recording else [study]

    return stages.cached("Preparing the Doppler", (query, request.flow.length), prepare)


def one_ensemble(stages: Stages, request: FlowRequest) -> list[Doppler]:
    """The result of each of ``doppler_studies`` for the ensemble that is asked for."""
    studies = doppler_studies(stages, request)
    index = min(max(request.flow.ensemble, 0), len(studies[0].ensembles) - 1)
    return [_analysed(stages, study, side, index, request.flow) for side, study in enumerate(studies)]


def clutter_of(flow: FlowView) -> str | int:
    return "auto" if flow.clutter is None else flow.clutter


def _analysed(stages: Stages, study: DopplerStudy, side: int, index: int, flow: FlowView) -> Doppler:
    samples = stages.cached(
        "Beamforming the ensemble", (study, index), lambda: study.samples(index, stages.progress), side
    )
    key = study, index, flow.clutter
    return stages.cached("Filtering the clutter", key, lambda: study.analyse(index, samples, clutter_of(flow)), side)


def _figure(result: Doppler, flow: FlowView, references: tuple[float, float]) -> Figure:
    """Only the flow is opaque, so that the window's own greys of the B-mode show around it."""
    velocity, bmode = result.velocity[0], result.bmode()
    opacity = np.isfinite(velocity) * np.uint8(255)
    pixels = np.dstack([colours.overlay(result, 0, flow.colours, references), opacity])
    values = CENTIMETRES * velocity if flow.colours == "colour" else None
    return Figure(f"{colours.TITLES[flow.colours]} of the {result.label.lower()}", bmode, pixels, bmode.extent, values)


def _spectrum(stages: Stages, study: DopplerStudy, side: int, flow: FlowView, label: str) -> Spectrum:
    assert flow.gate
    gate = flow.gate
    samples = stages.cached(
        "Beamforming the gate", (study, gate), lambda: study.gate_samples(gate, stages.progress), side
    )
    spectrum = study.spectrum(gate, samples, clutter_of(flow))
    extent = (
        *_edges(spectrum.times, len(study.frames) / study.frame_rate),
        *_edges(CENTIMETRES * spectrum.velocities, 1),
    )
    return Spectrum(f"Spectrum of the {label.lower()}", colours.spectrum_greys(spectrum)[::-1], extent)


def _edges(centres: np.ndarray, lone_width: float) -> tuple[float, float]:
    half = float(np.ptp(centres) / (len(centres) - 1) if len(centres) > 1 else lone_width) / 2
    return float(centres[0]) - half, float(centres[-1]) + half
