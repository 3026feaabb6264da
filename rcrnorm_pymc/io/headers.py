"""The headers that people give the columns of a table, without case, spaces or punctuation."""

import re

CLASS = {"codeclass", "classname", "class", "probeclass", "codetype", "probetype"}
GENE = {"genename", "probename", "gene", "genes", "probe", "genesymbol", "symbol", "target", "targetname", "idref"}
NAME = GENE | {"name"}
ACCESSION = {"accession", "accessionnumber", "accessionno", "refseq"}
FILE_NAME = {"filename", "rccfile", "file"}
COUNT = {"count", "counts", "rawcount", "rawcounts", "value", "n", "expression"}
# Columns that describe a probe. Many hold numbers, which must not be taken for lanes.
ANNOTATION = {
    *("annotation", "nsprobeid", "probeid", "analytetype", "targetsequence", "samplesabovethreshold", "positiveflag"),
    *("avgcount", "mincount", "maxcount", "speciesname", "species", "cv", "stddev", "stddevofcounts", "comments"),
    *("description", "notes", "note", "index", "unnamed0", "entrez", "entrezid", "entrezgeneid", "geneid", "length"),
    *("genelength", "probelength", "transcriptlength", "gccontent", "chromosome"),
}
# These may also be a sample's name, so the content decides. A short one may even be a gene's.
SHORT_STATISTIC = {"max", "min", "sd", "std", "se", "sem", "var", "range"}
STATISTIC = SHORT_STATISTIC | {
    *("total", "totals", "sum", "mean", "average", "avg", "median", "maximum", "minimum", "stdev", "variance"),
    *("standarddeviation", "geomean", "geometricmean", "totalcount", "totalcounts", "meancount", "meancounts"),
    *("rowsum", "rowsums", "rowmean", "rowmeans", "colsums", "colmeans", "grandtotal"),
}

# The columns of a sample sheet.
SAYS_FILE = re.compile(r"(rcc)?(file|rcc|well)s?(name|id|no|number)?")
SAYS_LANE = re.compile(rf"(rcc)?lanes?(name|id|no|number)?|{SAYS_FILE.pattern}")
SAYS_SAMPLE = re.compile(r"samples?(name|id|no|nr|number)?|(geo)?accession|gsm")
SAYS_SPECIMEN = re.compile(
    r"(specimen|tube|patient|subject|donor|case|block|animal|mouse|biopsy|rna|study|lab)s?(name|id|no|nr|number)?|name|id"
)
SHEET_COLUMN = re.compile(
    rf"{SAYS_SPECIMEN.pattern}|group|condition|treatment|diagnosis|status|type|tissue|region|genotype|sex|gender|age|"
    r"weight|height|bmi|rin|dv200|dose|time|timepoint|batch|lot|cartridge|replicate|grade|stage"
)
PREAMBLE = re.compile(r"(project|study|experiment|title|(run)?date|panel|codeset|operator|author|instrument)(name|id)?")
