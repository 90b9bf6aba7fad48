"""B-mode and colour Doppler as DICOM Ultrasound Image and Ultrasound Multi-frame Image objects."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.tag import Tag

from io_formats import InputError
from io_formats.output import PathLike, whole_file
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.kept_image import RESTORED, KeptImage, label_of
from usfri.flow.colours import brightest, overlay
from usfri.flow.doppler import Doppler
from usfri.storage.doppler_pictures import enlarged, with_colour_bar
from usfri.storage.grey_cine import on_one_scale
from usfri.storage.patient import Patient

# The length of uncompressed pixel data is a 32-bit number.
MOST_BYTES = 2**32 - 2
# Codes of the US Region Calibration module (PS3.3, C.8.5.5).
SPATIAL_2D, TISSUE, COLOUR_FLOW, SCALING_PROTECTED, CENTIMETRES = 1, 1, 2, 0b10, 3
# The modes in an ultrasound image, as the bits of its type (PS3.3, C.8.5.6.1.1): 2-D imaging and colour Doppler.
COLOUR_DOPPLER_MODES = "0011"


def write_dicom(
    images: Image | Iterable[Image],
    path: PathLike,
    *,
    dynamic_range: float = DEFAULT_DYNAMIC_RANGE,
    gain: float = 0.0,
    depth_gain: float = 0.0,
    reference: float | None = None,
    frame_times: Mapping[int, float] | None = None,
    patient: Patient | None = None,
    overwrite: bool = False,
) -> None:
    """Write one image or, a frame at a time, a cine of several on one grid, with the greys of ``Image.grey``.

    Pictures of a compressed scan are marked as lossy, with their ratio and what they show.

    Parameters
    ----------
    images : Image, or an iterable of them
    path : path
    dynamic_range, gain, depth_gain : float
        In dB, dB, and dB per metre.
    reference : float, optional
        The envelope that is white in all frames. By default the peak of them all.
    frame_times : mapping of int to float, optional
        Each frame's time in seconds, by its index. Without them, the cine states no timing.
    patient : Patient, optional
    overwrite : bool
        Whether to replace a file that usfri did not write.
    """
    with whole_file(path, overwrite=overwrite) as partial:
        scaled = on_one_scale([images] if isinstance(images, Image) else images, partial.parent, reference)
        (first, white), frames = next(scaled), list[int]()

        def greys(image: Image) -> np.ndarray:
            frames.append(image.frame)
            return image.grey(dynamic_range=dynamic_range, gain=gain, depth_gain=depth_gain, reference=white)

        dataset = _identity(patient or Patient())
        dataset.SeriesDescription = label_of(first)
        dataset.DerivationDescription = f"{label_of(first)}, log-compressed over {dynamic_range:g} dB."
        if isinstance(first, KeptImage):
            _describe_loss(dataset, first.ratio, is_transformed=first.label == RESTORED)
        _describe_pixels(dataset, first, TISSUE)
        with _spooled(map(greys, chain([first], (image for image, _ in scaled))), partial.parent) as pixels:
            _describe_frames(dataset, frames, [frame_times[frame] for frame in frames] if frame_times else None)
            _save(dataset, pixels, partial)


def write_colour_dicom(
    result: Doppler, path: PathLike, *, patient: Patient | None = None, overwrite: bool = False
) -> None:
    """Write each ensemble's colour Doppler as a frame, with the colour bar and any doubt drawn beside the picture."""
    dataset, references = _identity(patient or Patient()), brightest(result)
    dataset.SeriesDescription = "Colour Doppler"
    dataset.ImageType = [*dataset.ImageType, "", COLOUR_DOPPLER_MODES]
    dataset.DerivationDescription = f"Colour Doppler: red is toward the probe. {result.choices}"
    if result.doubts:
        dataset.ImageComments = " ".join(f"Doubt: {doubt}" for doubt in result.doubts)
    if result.lossy_ratio:
        _describe_loss(dataset, result.lossy_ratio, is_transformed=True)
    grid = enlarged(result.bmode())
    _describe_pixels(dataset, grid, COLOUR_FLOW)
    _describe_frames(dataset, [each[0] for each in result.frames], result.times.tolist())
    frames = (
        with_colour_bar(overlay(result, index, "colour", references), grid.envelope.shape, result)
        for index in range(len(result.times))
    )
    first = next(frames)
    dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = first.shape
    dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    dataset.UltrasoundColorDataPresent = 1
    with whole_file(path, overwrite=overwrite) as partial, _spooled(chain([first], frames), partial.parent) as pixels:
        _save(dataset, pixels, partial)


@contextmanager
def _spooled(frames: Iterable[np.ndarray], folder: Path) -> Iterator[BinaryIO]:
    """The pixels of ``frames`` in a nameless file in ``folder``, of which nothing is left if the process is killed."""
    # pydicom takes only a true file object, which a TemporaryFile is not on Windows.
    with TemporaryFile(dir=folder) as nameless, os.fdopen(nameless.fileno(), "w+b", closefd=False) as pixels:
        for count, frame in enumerate(frames):
            if pixels.tell() + frame.size > MOST_BYTES:
                raise InputError(f"A DICOM file holds at most {count} frames of this size. Select fewer.")
            pixels.write(frame.tobytes())
        pixels.write(bytes(pixels.tell() % 2))  # every value has an even length
        pixels.seek(0)
        yield pixels


def _save(dataset: Dataset, pixels: BinaryIO, path: Path) -> None:
    dataset.DerivationDescription += " For research use."
    dataset.add_new("PixelData", "OB", pixels)
    dataset.save_as(path, enforce_file_format=True)


def _identity(patient: Patient) -> Dataset:
    """The patient, study, series and equipment. What is not known is present and empty, as the standard asks."""
    dataset, now = Dataset(), datetime.now()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.SpecificCharacterSet = "ISO_IR 192"
    dataset.PatientName, dataset.PatientID = patient.name, patient.id
    dataset.PatientBirthDate, dataset.PatientSex = patient.birth_date.replace("-", ""), patient.sex
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"):
        setattr(dataset, keyword, uid.generate_uid(None))
    for keyword in ("AccessionNumber", "ReferringPhysicianName", "Laterality"):
        setattr(dataset, keyword, "")
    dataset.StudyDate = dataset.ContentDate = now.strftime("%Y%m%d")
    dataset.StudyTime = dataset.ContentTime = now.strftime("%H%M%S")
    # A DICOMDIR cannot list a study that has no ID.
    dataset.StudyID = now.strftime("%Y%m%d%H%M%S")
    dataset.Modality, dataset.SeriesNumber, dataset.InstanceNumber = "US", 1, 1
    dataset.Manufacturer, dataset.ManufacturerModelName, dataset.SoftwareVersions = "", "usfri", version("usfri")
    dataset.ImageType, dataset.PatientOrientation = ["DERIVED", "SECONDARY"], ""
    dataset.BurnedInAnnotation, dataset.LossyImageCompression = "NO", "00"
    return dataset


def _describe_loss(dataset: Dataset, ratio: float, *, is_transformed: bool) -> None:
    """The loss was in the channel data, for which DICOM has no term; its list of methods may be extended."""
    method = "transform coding" if is_transformed else "sub-Nyquist sampling"
    dataset.SeriesDescription += " (from the kept coefficients)"
    dataset.LossyImageCompression, dataset.LossyImageCompressionRatio = "01", f"{ratio:.4g}"
    dataset.LossyImageCompressionMethod = "USFRI_TRANSFORM" if is_transformed else "USFRI_FRI"
    dataset.DerivationDescription += f" Lossy: made from channel data compressed {ratio:.1f} to 1 by {method}."
    code = Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = "113040", "DCM", "Lossy Compression"
    dataset.DerivationCodeSequence = [code]


def _describe_pixels(dataset: Dataset, image: Image, data_type: int) -> None:
    rows, columns = image.envelope.shape
    width, height = image.spacing
    dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = rows, columns, 1
    dataset.PhotometricInterpretation, dataset.PixelRepresentation = "MONOCHROME2", 0
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8, 8, 7
    if (tall := round(10000 * height / width)) != 10000:
        dataset.PixelAspectRatio = [tall, 10000]
    if not image.is_to_scale:
        dataset.DerivationDescription += " The file does not state its pitch, so the picture has no calibration."
        return

    region = Dataset()
    region.RegionSpatialFormat, region.RegionDataType, region.RegionFlags = SPATIAL_2D, data_type, SCALING_PROTECTED
    region.RegionLocationMinX0, region.RegionLocationMinY0 = 0, 0
    region.RegionLocationMaxX1, region.RegionLocationMaxY1 = columns - 1, rows - 1
    region.PhysicalUnitsXDirection = region.PhysicalUnitsYDirection = CENTIMETRES
    region.PhysicalDeltaX, region.PhysicalDeltaY = width * 100, height * 100
    # The reference is the pixel nearest to the middle of the probe's face, which may lie outside the image.
    column, row = round(-image.x[0] / width), round(-image.z[0] / height)
    region.ReferencePixelX0, region.ReferencePixelY0 = column, row
    region.ReferencePixelPhysicalValueX = float(image.x[0] + column * width) * 100
    region.ReferencePixelPhysicalValueY = float(image.z[0] + row * height) * 100
    dataset.SequenceOfUltrasoundRegions = [region]


def _describe_frames(dataset: Dataset, frames: Sequence[int], times: Sequence[float] | None) -> None:
    """One image, or a cine. If its ``times`` in seconds are not known, it labels its frames instead."""
    if len(frames) == 1:
        dataset.SOPClassUID = uid.UltrasoundImageStorage
        return
    dataset.SOPClassUID, dataset.NumberOfFrames = uid.UltrasoundMultiFrameImageStorage, len(frames)
    if not times:
        dataset.FrameIncrementPointer, dataset.FrameLabelVector = Tag("FrameLabelVector"), [*map(str, frames)]
        dataset.DerivationDescription += " The frame rate was not recorded."
        return
    milliseconds = [f"{1000 * step:.6g}" for step in np.abs(np.diff(times))]
    if len(set(milliseconds)) == 1:
        dataset.FrameIncrementPointer, dataset.FrameTime = Tag("FrameTime"), milliseconds[0]
    else:
        dataset.FrameIncrementPointer, dataset.FrameTimeVector = Tag("FrameTimeVector"), ["0", *milliseconds]
