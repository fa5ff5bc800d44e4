# Makes port.json: what R prints for each script in tests/port/scripts. Run it from this folder, in a UTF-8 locale.

scripts <- normalizePath(list.files("../port/scripts", full.names = TRUE))
here <- setwd(tempdir())
printed <- lapply(scripts, function(script) trimws(system2("Rscript", script, stdout = TRUE), "right"))
setwd(here)
names(printed) <- basename(scripts)
jsonlite::write_json(printed, "port.json", pretty = TRUE)
