"""The headers that people give the columns of a table, without case, spaces or punctuation."""

CLASS = {"codeclass", "classname", "class", "probeclass", "codetype", "probetype"}
NAME = {"name", "genename", "probename", "gene", "probe", "genesymbol", "symbol", "target", "targetname"}
ACCESSION = {"accession", "accessionnumber", "accessionno", "refseq"}
FILE_NAME = {"filename", "rccfile", "file"}
COUNT = {"count", "counts", "rawcount", "rawcounts", "value", "n", "expression"}
# Columns that describe a probe. Many hold numbers, which must not be taken for lanes.
ANNOTATION = {
    *("annotation", "nsprobeid", "probeid", "analytetype", "targetsequence", "samplesabovethreshold", "positiveflag"),
    *("avgcount", "mincount", "maxcount", "speciesname", "species", "cv", "stddev", "stddevofcounts", "comments"),
    *("description", "notes", "note", "total", "sum", "mean", "average", "index", "unnamed0", "avg", "median"),
    *("maximum", "minimum", "stdev", "standarddeviation", "variance", "geomean", "geometricmean", "totalcount"),
    *("totalcounts", "meancount", "meancounts", "rowsum", "rowsums", "rowmean", "rowmeans", "entrez", "entrezid"),
    *("entrezgeneid", "geneid", "length", "genelength", "probelength", "transcriptlength", "gccontent", "chromosome"),
}
# These may also be a sample's name, so the column's content decides.
STATISTIC = {"max", "min", "sd", "std", "se", "sem", "var", "range"}
