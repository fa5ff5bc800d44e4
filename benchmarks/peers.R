# Times an R package on one workload. run.py passes the package, a CSV file and the parts of the model.
given <- as.list(setNames(commandArgs(TRUE), c("package", "file", "controls", "instruments", "vcov", "effects")))
if (!suppressMessages(require(given$package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
frame <- read.csv(given$file)
for (name in intersect(c("quarter", "year", "state"), names(frame))) frame[[name]] <- factor(frame[[name]])

fitters <- list(
  AER = function() {
    m <- ivreg(as.formula(with(given, sprintf("y ~ d + %s | %s + %s", controls, controls, instruments))), data = frame)
    v <- switch(given$vcov, classical = vcov(m), HC1 = sandwich(m, adjust = TRUE),
                vcovCL(m, cluster = frame[[given$vcov]], type = "HC1"))
    c(coef(m)[["d"]], sqrt(v["d", "d"]))
  },
  fixest = function() {
    parts <- with(given, c(paste("y ~", controls), effects[effects != "none"], paste("d ~", instruments)))
    v <- switch(given$vcov, classical = "iid", HC1 = "hetero", reformulate(given$vcov))
    m <- feols(as.formula(paste(parts, collapse = "|")), frame, vcov = v, nthreads = 0, notes = FALSE)
    c(coef(m)[["fit_d"]], se(m)[["fit_d"]])
  }
)

seconds <- numeric()
while (length(seconds) < 3 || sum(seconds[-1]) < 2) {
  start <- as.numeric(Sys.time())
  answer <- fitters[[given$package]]()
  seconds <- c(seconds, as.numeric(Sys.time()) - start)
}
cat(sprintf('{"seconds": %.6g, "megabytes": null, "estimate": %.12g, "error": %.12g}', min(seconds), answer[1], answer[2]))
