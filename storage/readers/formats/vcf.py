"""VCF: each ALT allele becomes a feature, whose values count it.

The libraries that read VCF are built on htslib, and none of them installs on Windows.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.positions import VARIANT_ANNOTATIONS
from cpcscreen.storage.readers.decoding import text_pieces
from cpcscreen.storage.readers.reading import File, Found, Reading
from cpcscreen.storage.readers.unpacking import lacks_bgzip_end
from cpcscreen.storage.stores.packed_calls import as_codes, pack

VCF_MAGIC = b"##fileformat=VCF"
_HEADER = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_CALL = re.compile(r"[/|]?(\d+|\.)(?:[/|](\d+|\.))?")
# What users should know, by the noun that it counts.
_NOTES = {
    "several": ("site", "{} had several ALT alleles. Each allele became a feature, whose id ends in that allele."),
    "haploid": ("call", "{} had one allele, as in men's X. Those count as 0 or 2, as they do in PLINK."),
    "half": ("call", "{} lacked one of the two alleles, and were taken as missing."),
    "filtered": ("site", "{} did not pass the FILTER, and were kept. `bcftools view -f PASS` would leave them out."),
    "both": ("site", "{} had both calls and dosages. The dosages were read. For the calls, set `layer` to GT."),
}


class _Site(NamedTuple):
    line: int
    chromosome: str
    position: str
    id: str
    ref: str
    alts: list[str]
    # GT or DS, and its place among each sample's fields.
    field: tuple[str, int]
    samples: str


def read_vcf(file: File, reading: Reading) -> Found:
    if reading.options.layer not in (None, "GT", "DS"):
        raise file.error("is a VCF file, so its `layer` can only be GT or DS.")
    if lacks_bgzip_end(file):
        raise file.error("is cut short, since it lacks the mark that bgzip puts at the end. Copy or write it again.")
    sample_ids, batches = _header_and_body(file, reading)
    reader = _Reader(file, sample_ids, reading)
    for lines in batches:
        for _, sites in groupby((reader.site(*line) for line in lines), lambda site: site.field):
            reader.add(list(sites))
    for kind, count in reader.notes.items():
        if count:
            reading.warn(f"In {quoted(file.name)}, {_NOTES[kind][1].format(counted(count, _NOTES[kind][0]))}")
    return Found("VCF", "features-in-rows", sample_ids, counted_allele=VARIANT_ANNOTATIONS[-1])


def _header_and_body(file: File, reading: Reading) -> tuple[list[str], Iterator[list[tuple[int, str]]]]:
    batches = _numbered_lines(file, reading)
    for lines in batches:
        if lines := [line for line in lines if not line[1].startswith("##")]:
            names = lines[0][1].rstrip("\t ").split("\t")
            if names[: len(_HEADER) - 1] != _HEADER[:-1]:
                raise file.error_at(lines[0][0], " should be the header, #CHROM and so on, with tabs between.")
            if len(names) <= len(_HEADER):
                raise file.error("lists sites, but has no samples and so no genotypes.")
            return names[len(_HEADER) :], chain([lines[1:]], batches)
    raise file.error("is cut short before its header line, #CHROM. Copy it again.")


def _numbered_lines(file: File, reading: Reading) -> Iterator[list[tuple[int, str]]]:
    count = 0
    for piece in text_pieces(file, reading):
        lines = piece[:-1].split("\n")
        yield [(number, line) for number, line in enumerate(lines, count + 1) if line and not line.isspace()]
        count += len(lines)


class _Reader:
    def __init__(self, file: File, sample_ids: list[str], reading: Reading) -> None:
        self._file, self._sample_ids, self._reading, self._n_features = file, sample_ids, reading, 0
        self.notes = Counter[str]()

    def site(self, line: int, text: str) -> _Site:
        cells, layer = text.rstrip("\t ").split("\t", len(_HEADER)), self._reading.options.layer
        n_samples = cells[-1].count("\t") + 1 if len(cells) > len(_HEADER) else 0
        if n_samples != len(self._sample_ids):
            problem = f" has {counted(n_samples, 'sample')}, and the header has {len(self._sample_ids):,}."
            raise self._file.error_at(line, f"{problem} It may be cut short.")
        chromosome, position, name, ref, alt, _, verdict, _, fields, samples = cells
        keys = fields.split(":")
        if (key := layer or ("DS" if "DS" in keys else "GT")) not in keys:
            raise self._file.error_at(line, f" has no {layer or 'GT or DS'}, but only {quoted(fields)}.")
        if not position.isdecimal():
            raise self._file.error_at(line, f" has the position {quoted(position)}, which is no whole number.")
        self.notes["several"] += "," in alt
        self.notes["filtered"] += verdict not in ("PASS", ".")
        self.notes["both"] += layer is None and key == "DS" and "GT" in keys
        return _Site(line, chromosome, position, name, ref, alt.split(","), (key, keys.index(key)), samples)

    def add(self, sites: list[_Site]) -> None:
        """They have the same `field`. A file has few distinct entries, so each of those is read only once."""
        n_samples, n_alts = len(self._sample_ids), np.array([len(site.alts) for site in sites])
        places, entries = _entries(sites, n_samples)
        counts = self._counts(entries, places, sites, n_alts)
        if n_alts.max() > 1:
            alleles = np.arange(n_alts.sum()) - np.repeat(np.cumsum(n_alts) - n_alts, n_alts)
            places = np.repeat(places, n_alts, axis=0) + len(entries) * alleles[:, None]
        # Dosages stay dosages even where a few are all whole, so that the spool has one kind.
        codes = as_codes(counts) if sites[0].field[0] == "GT" else None
        size = 4 if codes is None else 0.25
        self._reading.limits.check_shape(self._n_features + len(places), n_samples, quoted(self._file.name), size)
        if codes is None:
            self._reading.values.add_tile(counts.take(places), self._n_features, 0)
        else:
            self._reading.values.add_calls(pack(codes.take(places)), self._n_features, n_samples)
        self._n_features += len(places)
        rows = [
            (_id_of(site, alt), site.chromosome, site.position, site.ref, alt) for site in sites for alt in site.alts
        ]
        ids, *about = zip(*rows, strict=True)
        self._reading.features.add(ids, dict(zip(VARIANT_ANNOTATIONS, about, strict=True)))

    def _counts(self, entries: list[str], places: Array, sites: list[_Site], n_alts: Array) -> Array:
        """ALT alleles x entries."""
        read, counts = (
            _call if sites[0].field[0] == "GT" else _dosage,
            np.empty((n_alts.max(), len(entries)), np.float32),
        )
        fewest = int(n_alts.min())
        for place, entry in enumerate(entries):
            found = read(entry, len(counts))
            if found is None or found.least_alts > fewest or found.most_alts < len(counts):
                fits = found is not None and (found.least_alts <= n_alts) & (n_alts <= found.most_alts)
                for site, sample in np.argwhere((places == place) & ~np.reshape(fits, (-1, 1)))[:1].tolist():
                    raise self._fault(sites[site], sample, entry)
            assert found is not None
            counts[:, place] = found.counts
            if found.note:
                self.notes[found.note] += int(np.count_nonzero(places == place))
        return counts

    def _fault(self, site: _Site, sample: int, entry: str) -> Exception:
        kind = "a call of one or two of its alleles" if site.field[0] == "GT" else "a dosage from 0 to 2 for each ALT"
        return self._file.error_at(
            site.line, f": the sample {quoted(self._sample_ids[sample])} has {quoted(entry)}, which is not {kind}."
        )


def _id_of(site: _Site, alt: str) -> str:
    if site.id in (".", ""):
        return f"{site.chromosome}:{site.position}:{site.ref}:{alt}"
    return site.id if len(site.alts) == 1 else f"{site.id}:{alt}"


def _entries(sites: list[_Site], n_samples: int) -> tuple[Array, list[str]]:
    """Sites x samples: the place of each one's entry among the distinct ones, and those."""
    position = sites[0].field[1]
    if position == 0 and all(len(site.samples) == 4 * n_samples - 1 for site in sites):
        # Bare diploid calls, the usual thing in large files, are four bytes each with their tabs.
        text = "".join(site.samples + "\t" for site in sites)
        if text.isascii() and ":" not in text:
            places, words = pd.factorize(np.frombuffer(text.encode(), np.uint32))
            distinct = [word.tobytes().decode() for word in words]
            if all(one.endswith("\t") for one in distinct):
                return places.reshape(len(sites), n_samples), [one[:-1] for one in distinct]
    cells = pc.split_pattern(pa.array([site.samples for site in sites], pa.large_string()), "\t").flatten()
    # A sample may leave off its last fields.
    fields = pc.list_slice(pc.split_pattern(cells, ":", max_splits=position + 1), position, position + 1, 1, True)
    encoded = fields.flatten().fill_null(".").dictionary_encode()
    return np.asarray(encoded.indices).reshape(len(sites), n_samples), encoded.dictionary.to_pylist()


class _Entry(NamedTuple):
    # For each ALT allele.
    counts: list[float]
    # The numbers of ALT alleles that a site with this entry can have.
    least_alts: int = 0
    most_alts: float = math.inf
    note: str = ""


def _call(entry: str, n_alts: int) -> _Entry | None:
    if not (match := _CALL.fullmatch(entry)):
        return None
    alleles = [match[1], match[2] or match[1]]
    if "." in alleles:
        return _Entry([math.nan] * n_alts, note="half" * (alleles[0] != alleles[1]))
    numbers = list(map(int, alleles))
    counts = [float(numbers.count(alt)) for alt in range(1, n_alts + 1)]
    return _Entry(counts, max(numbers), note="haploid" * (match[2] is None))


def _dosage(entry: str, n_alts: int) -> _Entry | None:
    if entry == ".":
        return _Entry([math.nan] * n_alts)
    try:
        dosages = [math.nan if one == "." else float(one) for one in entry.split(",")]
    except ValueError:
        return None
    if any(one < 0 or one > 2.01 for one in dosages):
        return None
    return _Entry((dosages + [math.nan] * n_alts)[:n_alts], len(dosages), len(dosages))
