# Runs a script, and records its fits and its numeric variables in the format that compare.py reads.
# Usage: Rscript record.R SCRIPT RECORD

local({
  paths <- commandArgs(TRUE)
  record <- file(paths[2], "w", encoding = "UTF-8")
  line <- 0
  busy <- FALSE
  write <- function(kind, name, values = numeric()) {
    cat(kind, line, gsub("[\t\r\n]", " ", name), paste(sprintf("%.17g", values), collapse = " "), sep = "\t", file = record)
    cat("\n", file = record)
  }

  # A package's own fits, such as those inside waldtest(), have no counterpart in the port.
  plumbing <- c("base", "stats", "magrittr", "dplyr", "purrr", "rlang", "tibble")
  fitters <- c(lm = "stats", ivreg = "AER", ivreg = "ivreg", gls = "nlme", systemfit = "systemfit", feols = "fixest")
  is_the_scripts <- function(frame) {
    while (!identical(frame, globalenv())) {
      depth <- match(TRUE, vapply(sys.frames(), identical, NA, frame))
      if (is.na(depth)) break
      if (depth > 2 && identical(sys.function(depth - 2), eval)) depth <- depth - 2
      parent <- sys.parents()[depth]
      if (parent == 0 || parent >= depth) break
      frame <- sys.frame(parent)
      home <- topenv(frame)
      updates <- identical(get0(".Generic", frame, inherits = FALSE), "update")
      if (isNamespace(home) && !getNamespaceName(home) %in% plumbing && !updates) return(FALSE)
    }
    TRUE
  }
  on_fit <- function(name, fit, frame) {
    if (busy || is.null(fit) || is.data.frame(fit) || !is_the_scripts(frame)) return()
    busy <<- TRUE
    on.exit(busy <<- FALSE)
    estimates <- stats::coef(fit)
    errors <- suppressWarnings(sqrt(diag(as.matrix(stats::vcov(fit)))))
    if (length(errors) != length(estimates)) errors <- errors[names(estimates)]
    write("fit", name, c(estimates, errors))
  }
  watch <- function(name, package) {
    action <- bquote(.(on_fit)(.(name), returnValue(NULL), environment()))
    where <- if (package == "stats") globalenv() else asNamespace(package)
    invisible(suppressMessages(trace(name, exit = action, print = FALSE, where = where)))
  }
  watch("lm", "stats")
  for (i in seq_along(fitters)[-1]) local({
    name <- names(fitters)[i]
    package <- fitters[[i]]
    setHook(packageEvent(package, "onLoad"), function(...) watch(name, package))
  })

  # Checking must not change the library, or leave a file of plots behind.
  # Nor does it need the package that only prints the tables.
  idle <- function(...) invisible()
  attach(list(install.packages = idle, View = idle, stargazer = idle), name = "ivformula", warn.conflicts = FALSE)
  options(device = function(...) grDevices::pdf(NULL))

  numbers <- function(x) {
    if (is.data.frame(x)) x <- unlist(lapply(x, function(column) if (is.numeric(column) || is.logical(column)) as.double(column)))
    if (is.numeric(x) || is.logical(x)) as.double(x)
  }
  statements <- parse(paths[1], keep.source = TRUE, encoding = "UTF-8")
  for (i in seq_along(statements)) {
    line <- attr(statements, "srcref")[[i]][1]
    failure <- tryCatch({
      result <- withVisible(eval(statements[[i]], globalenv()))
      if (result$visible) print(result$value)
    }, error = identity)
    if (inherits(failure, "error")) {
      write("error", conditionMessage(failure))
      # A line that the port leaves out, such as a table from a package that is not installed, need not run.
      if (!line %in% paths[-(1:2)] && !inherits(failure, "packageNotFoundError")) break
      write("passed over", "")
    }
  }
  for (name in ls(globalenv())) {
    values <- numbers(get(name, globalenv()))
    if (length(values)) write("variable", name, values)
  }
  write("end", "")
  close(record)
}, envir = new.env(parent = baseenv()))
