"""B-mode images as DICOM Ultrasound Image and Ultrasound Multi-frame Image objects."""

from collections.abc import Iterable
from datetime import datetime
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.tag import Tag

from io_formats import InputError
from io_formats.output import PathLike, whole_file
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.kept_image import RESTORED, KeptImage, label_of
from usfri.storage.patient import Patient

# A cine must state its timing. This many frames a second stand in for a rate that the recording does not give.
NOMINAL_FRAME_RATE = 30.0
# The length of uncompressed pixel data is a 32-bit number.
MOST_BYTES = 2**32 - 2
# Codes of the US Region Calibration module (PS3.3, C.8.5.5).
SPATIAL_2D, TISSUE, SCALING_PROTECTED, CENTIMETRES = 1, 1, 0b10, 3


def write_dicom(
    images: Image | Iterable[Image],
    path: PathLike,
    *,
    dynamic_range: float = DEFAULT_DYNAMIC_RANGE,
    gain: float = 0.0,
    depth_gain: float = 0.0,
    reference: float | None = None,
    frame_rate: float | None = None,
    patient: Patient | None = None,
    overwrite: bool = False,
) -> None:
    """Write one image or, a frame at a time, a cine of several on one grid, with the greys of ``Image.grey``.

    All frames share one ``reference``, by default the peak of the first that is not blank. ``frame_rate`` is the
    recording's. Pictures of a compressed scan are marked as lossy, with their ratio and what they show.
    """
    frames: list[int] = []
    first = None
    # pydicom takes only a true file object, which a TemporaryFile is not on Windows.
    with (
        whole_file(path, overwrite=overwrite) as partial,
        TemporaryDirectory(dir=partial.parent) as folder,
        (Path(folder) / "pixels").open("w+b") as pixels,
    ):
        for image in [images] if isinstance(images, Image) else images:
            first = first or image
            if not (np.array_equal(image.x, first.x) and np.array_equal(image.z, first.z)):
                raise InputError(f"Frame {image.frame} lies on another grid. Pass the first frame's x and z to bmode.")
            if pixels.tell() + image.envelope.size > MOST_BYTES:
                raise InputError(f"A DICOM file holds at most {len(frames)} frames of this size. Select fewer.")
            reference = reference or float(image.envelope.max())
            grey = image.grey(dynamic_range=dynamic_range, gain=gain, depth_gain=depth_gain, reference=reference)
            pixels.write(grey.tobytes())
            frames.append(image.frame)
        if first is None:
            raise InputError("There is no image to write as DICOM.")
        pixels.write(bytes(pixels.tell() % 2))  # every value has an even length
        pixels.seek(0)

        dataset = _identity(patient or Patient())
        dataset.SeriesDescription = label_of(first)
        dataset.DerivationDescription = (
            f"{label_of(first)}, log-compressed over {dynamic_range:g} dB. For research use."
        )
        if isinstance(first, KeptImage):
            _describe_loss(dataset, first)
        _describe_pixels(dataset, first)
        dataset.SOPClassUID = uid.UltrasoundImageStorage
        if len(frames) > 1:
            _describe_cine(dataset, frames, frame_rate)
        dataset.add_new("PixelData", "OB", pixels)
        dataset.save_as(partial, enforce_file_format=True)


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
    for keyword in ("StudyID", "AccessionNumber", "ReferringPhysicianName", "Laterality"):
        setattr(dataset, keyword, "")
    dataset.StudyDate = dataset.ContentDate = now.strftime("%Y%m%d")
    dataset.StudyTime = dataset.ContentTime = now.strftime("%H%M%S")
    dataset.Modality, dataset.SeriesNumber, dataset.InstanceNumber = "US", 1, 1
    dataset.Manufacturer, dataset.ManufacturerModelName, dataset.SoftwareVersions = "", "usfri", version("usfri")
    dataset.ImageType, dataset.PatientOrientation = ["DERIVED", "SECONDARY"], ""
    dataset.BurnedInAnnotation, dataset.LossyImageCompression = "NO", "00"
    return dataset


def _describe_loss(dataset: Dataset, image: KeptImage) -> None:
    """The loss was in the channel data, for which DICOM has no term; its list of methods may be extended."""
    method = "transform coding" if image.label == RESTORED else "sub-Nyquist sampling"
    dataset.SeriesDescription += " (from the kept coefficients)"
    dataset.LossyImageCompression, dataset.LossyImageCompressionRatio = "01", f"{image.ratio:.4g}"
    dataset.LossyImageCompressionMethod = "USFRI_TRANSFORM" if image.label == RESTORED else "USFRI_FRI"
    dataset.DerivationDescription += f" Lossy: made from channel data compressed {image.ratio:.1f} to 1 by {method}."
    code = Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = "113040", "DCM", "Lossy Compression"
    dataset.DerivationCodeSequence = [code]


def _describe_pixels(dataset: Dataset, image: Image) -> None:
    rows, columns = image.envelope.shape
    width, height = image.spacing
    dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = rows, columns, 1
    dataset.PhotometricInterpretation, dataset.PixelRepresentation = "MONOCHROME2", 0
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8, 8, 7
    if (tall := round(10000 * height / width)) != 10000:
        dataset.PixelAspectRatio = [tall, 10000]

    region = Dataset()
    region.RegionSpatialFormat, region.RegionDataType, region.RegionFlags = SPATIAL_2D, TISSUE, SCALING_PROTECTED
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


def _describe_cine(dataset: Dataset, frames: list[int], frame_rate: float | None) -> None:
    dataset.SOPClassUID, dataset.NumberOfFrames = uid.UltrasoundMultiFrameImageStorage, len(frames)
    steps = [max(later - earlier, 1) for earlier, later in pairwise(frames)]
    milliseconds = [f"{1000 * step / (frame_rate or NOMINAL_FRAME_RATE):.6g}" for step in steps]
    if len(set(steps)) == 1:
        dataset.FrameIncrementPointer, dataset.FrameTime = Tag("FrameTime"), milliseconds[0]
    else:
        dataset.FrameIncrementPointer, dataset.FrameTimeVector = Tag("FrameTimeVector"), ["0", *milliseconds]
    if not frame_rate:
        dataset.DerivationDescription += " The frame rate was not recorded, so the frame time is nominal."
