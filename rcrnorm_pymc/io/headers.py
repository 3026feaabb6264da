"""The usual headers, without case, spaces or punctuation. A header only proposes a reading; the content decides."""

import re

CLASS = {"codeclass", "classname", "class", "probeclass", "codetype", "probetype"}
NAME = {
    "name",
    "genename",
    "probename",
    "gene",
    "genes",
    "probe",
    "genesymbol",
    "symbol",
    "target",
    "targetname",
    "idref",
}
ACCESSION = {"accession", "accessionnumber", "accessionno", "refseq"}
SAYS_PROBES = re.compile(
    r"(\w*rna|mir|gene|probe|target|transcript|feature|marker|assay|analyte|accession)s?(id|name|symbol)?"
)
FILE_NAME = {"filename", "rccfile", "file"}
# The columns of a table that are computed from its lanes, and those that describe its probes.
STATISTIC = re.compile(
    r"(row|col|grand|geo|geometric)?(total|sum|mean|average|avg|median|max(imum)?|min(imum)?|range|sd|sem?|cv|"
    r"std?(dev)?|standarddeviation|var(iance)?)(of)?(count)?s?"
)
ANNOTATION = re.compile(r"\D*(id|length|start|end|position|threshold|flag)|(entrez|chr|gc|tm)\D*|index|unnamed0")

# The columns of a sample sheet.
SAYS_FILE = re.compile(r"(rcc)?(file|rcc|well)s?(name|id|no|number)?")
SAYS_LANE = re.compile(r"(rcc)?lanes?(name|id|no|number)?")
SAYS_SAMPLE = re.compile(r"samples?(name|id|no|nr|number)?|(geo)?accession|gsm")
SAYS_SUBJECT = re.compile(
    r"(patient|subject|participant|individual|donor|case|animal|mouse|rat)s?(name|id|no|nr|number)?"
)
SAYS_ROW = re.compile(r"(row|line|serial|s)?(no|nr|num|number|n)?|index|order|x|v1|unnamed0")  # Or no header at all.
SHEET_COLUMN = re.compile(
    r"(specimen|tube|patient|subject|donor|case|block|animal|mouse|biopsy|rna|lab)s?(name|id|no|nr|number)?|name|id|"
    r"group|condition|treatment|diagnosis|status|type|tissue|region|genotype|sex|gender|age|weight|height|bmi|rin|"
    r"dv200|dose|day|time|timepoint|batch|lot|cartridge|replicate|grade|stage"
)
