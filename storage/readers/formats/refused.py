"""Files that can be named but not read, each with its cure."""

import re

from cpcscreen.storage.readers.reading import File

_EXPORT = "Export the table as CSV or TSV."
_TO_BED = "--make-bed --out NEW, or for dosages --export vcf bgz vcf-dosage=DS in place of --make-bed."
BIOM = "is a BIOM table. Convert it: biom convert -i table.biom -o table.tsv --to-tsv"
_BY_START = {
    rb"(?is)(\xef\xbb\xbf)?\s*(<!doctype html|<html|<head|<body|<\?xml)": (
        "is a web page or XML, and not data. A download that fails often saves the error page. Download it again."
    ),
    rb"RD[XAB][23]\n": (
        "is an R data file (.RData). In R, print(load(file)) names its objects. Export one with "
        "write.csv(object, 'matrix.csv'), or for a SummarizedExperiment its assay() and its colData()."
    ),
    rb"[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n": (
        "is an R data file (.rds). In R, run x <- readRDS(file). If x is a SummarizedExperiment or a DESeqDataSet, "
        "export it with write.csv(assay(x), 'matrix.csv') and write.csv(colData(x), 'sheet.csv'). For an ExpressionSet "
        "use exprs(x) and pData(x), for a DGEList x$counts and x$samples, and for a plain table x itself."
    ),
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as .xlsx or CSV.",
    rb"%%MatrixMarket": "lacks its ids. Give the folder that has its barcodes and features too, or a zip of it.",
    rb"%PDF-": f"is a PDF document. {_EXPORT}",
    rb"version https://git-lfs": "is a Git LFS pointer, and not the data. Run `git lfs pull`.",
    rb'(?s)\s*\{\s*".*(Biological Observation Matrix|biom-format)': BIOM,
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': f"is JSON. {_EXPORT}",
    rb"\x6c\x1b[\x02-\x04\x10\x11\x20\x21]": f"is a pgen file. Run plink2 --pfile NAME {_TO_BED}",
    rb"\x6c\x1b\0": "is an old PLINK .bed file. Convert it: plink2 --bfile NAME --make-bed --out NEW",
    rb"(?s).{2}\0\0.{12}bgen": f"is a BGEN file. Run plink2 --bgen FILE ref-first --sample FILE.sample {_TO_BED}",
    rb"BCF[\x02\x04]": "is a BCF file. Convert it: bcftools view -Oz -o NEW.vcf.gz FILE",
    rb"BAM\x01|CRAM[\x01-\x04]": "holds aligned reads. Count them first, as featureCounts does.",
    rb"ARROW1\0\0|FEA1\0": "is a Feather file. Save it as Parquet.",
    rb"\$FL[23]@": f"is an SPSS file. {_EXPORT}",
    rb"<stata_dta>": f"is a Stata file. {_EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": f"is a SAS file. {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"is a MATLAB file. {_EXPORT}",
    rb"SQLite format 3\0": f"is an SQLite database. {_EXPORT}",
    rb"\x93NUMPY": "is a NumPy array, which has no ids. In Python, give numpy.load(file) as the data.",
    rb"\x80[\x02-\x05][\x95c}]": f"is a Python pickle, which is not safe to read. {_EXPORT}",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a": "is a 7z or RAR archive. Unpack it first.",
}
_BY_MEMBER = {
    r"xl/workbook\.bin": "is a binary Excel workbook (.xlsb). Save it as .xlsx or CSV.",
    r"META-INF/manifest\.xml": "is an OpenDocument file. Save it as .xlsx or CSV.",
    r"word/document\.xml": f"is a Word document. {_EXPORT}",
    r"Index/Document\.iwa": "is an Apple Numbers file. Export it as .xlsx or CSV.",
    r"[0-9a-f-]{36}/metadata\.yaml": (
        "is a QIIME 2 artifact. Run qiime tools export, and then biom convert --to-tsv on the table."
    ),
}


def refuse_by_start(file: File, start: bytes) -> None:
    for pattern, problem in _BY_START.items():
        if re.match(pattern, start):
            raise file.error(problem)


def refuse_by_members(file: File, members: list[str]) -> None:
    for pattern, problem in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name) for name in members[:1000]):
            raise file.error(problem)
