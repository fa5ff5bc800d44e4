# R's figures for the core: run `Rscript tests/reference/core.R` from the top of the project.
suppressMessages({library(AER); library(splines); library(jsonlite)})
data(CPS1985, CigarettesSW, CollegeDistance, Fatalities, KleinI)
mroz <- read.csv("ivformula/data/bundled/mroz.csv.gz")
card <- read.csv("ivformula/data/bundled/card.csv.gz")

with_options <- function(f, formula, data, options) {
  eval(as.call(c(list(as.name(f), as.formula(formula), data = as.name(data)), lapply(options, str2lang))))
}

regression <- function(formula, data = "CPS1985", ...) {
  m <- with_options("lm", formula, data, list(...))
  s <- summary(m)
  list(formula = formula, data = data, options = list(...), names = I(names(coef(m))), params = I(unname(coef(m))),
       bse = I(unname(sqrt(diag(vcov(m))))), nobs = nobs(m), sigma = s$sigma, rsquared = s$r.squared,
       rsquared_adj = s$adj.r.squared, llf = c(logLik(m)), aic = AIC(m), bic = BIC(m))
}

instrumented <- function(formula, data, ...) {
  m <- with_options("ivreg", formula, data, list(...))
  s <- summary(m, diagnostics = TRUE)
  robust <- summary(m, diagnostics = TRUE, vcov = function(x) vcovHC(x, type = "HC1"))
  list(formula = formula, data = data, options = list(...), names = I(names(coef(m))), params = I(unname(coef(m))),
       bse = I(unname(s$coefficients[, 2])), pvalues = I(unname(s$coefficients[, 4])), nobs = nobs(m), sigma = s$sigma,
       rsquared = s$r.squared, rsquared_adj = s$adj.r.squared, fvalue = s$waldtest[1], resid = unname(resid(m)[1:3]),
       rows = rownames(s$diagnostics), diagnostics = unname(s$diagnostics),
       hc1 = I(unname(robust$coefficients[, 2])), hc1_diagnostics = unname(robust$diagnostics))
}

predicted <- function(formula) {
  new <- data.frame(age = c(10, 33, 80), education = c(1, 12, 20), sector = c("other", "other", "construction"))
  list(formula = formula, new = as.list(new), values = unname(suppressWarnings(predict(lm(as.formula(formula), CPS1985), new))))
}

sides <- c(
  "age*gender*union", "(age + gender + region)^2 - age:region", "sector/age", "gender + age %in% gender",
  "0 + ethnicity + gender", "0 + age:gender + age:region", "gender:ethnicity", "age:education + age:gender",
  "region + married:region + married", "1", ". - age", "(age > 35)*education", "0 + I(age > 35)",
  "ordered(occupation)", "ordered(sector):age", "0 + ordered(sector)", "factor(age %/% 10)",
  'relevel(sector, ref = "other")', "relevel(sector, 2)", 'factor(gender, labels = c("M", "F"))',
  "factor(education, levels = c(16, 12, 14))", "interaction(gender, union)", "as.numeric(sector)",
  'ifelse(age > 40, "old", ifelse(age > 30, "Middle", "junior"))', "cut(age, 4)",
  "cut(age, quantile(age), include.lowest = TRUE)", "cut(age, c(-Inf, 30, Inf), right = FALSE)",
  "cut(age, seq(10, 70, by = 20), labels = FALSE)", "poly(age, 4)", "poly(age, 2, raw = TRUE)",
  "poly(age, education, degree = 2)", "bs(age, df = 6)", "bs(age, degree = 1, knots = c(30, 45))", "ns(age, 3)",
  "ns(age, knots = 40, Boundary.knots = c(25, 55))", "scale(age)", "scale(age, center = FALSE)",
  "cbind(age, schooling = education)", "I((age - mean(age))/sd(age))", "I(age > median(age))",
  "pmin(age, 50) + pmax(education, 10)", "log(age, 2) + log1p(experience) + sqrt(abs(education - 12))",
  "round(age/7, 1) + floor(education/3)", "I(-age^2/1e5) + I(2^-education) + I(age %% 7)",
  'I(sector %in% c("other", "construction") | !(age >= 30) & union == "yes")', "ave(education, occupation)",
  "age + education + experience + I(age + education)", "paste(gender, region)",
  "toupper(substr(occupation, 1, 1))", "addNA(cut(age, c(20, 30, 50)))"
)

figures <- list(
  lm = c(lapply(paste("wage ~", sides), regression), list(
    regression("log(wage) ~ age + occupation", weights = "education", subset = 'occupation != "worker" & age < 60'),
    regression("wage ~ scale(age)", subset = "101:400"),
    regression("lwage ~ educ + IQ + KWW - KWW", "card"))),
  ivreg = list(
    instrumented("lwage ~ educ + exper + I(exper^2) | exper + I(exper^2) + motheduc + fatheduc + huseduc", "mroz"),
    instrumented("lwage ~ educ | fatheduc", "mroz"),
    instrumented("hours ~ lwage + educ + age | . - lwage + exper + expersq", "mroz", subset = "age < 55"),
    instrumented("lwage ~ educ + exper + expersq + black | nearc4 + nearc2 + age + I(age^2) + black", "card"),
    instrumented("lwage ~ educ*south + IQ | nearc4*south + fatheduc + IQ", "card"),
    instrumented("log(packs) ~ log(price/cpi) + year | I(tax/cpi) + I(taxs/cpi) + year", "CigarettesSW", weights = "population"),
    instrumented("score ~ income + ethnicity | fcollege*mcollege + ethnicity", "CollegeDistance")),
  absorbed = instrumented(
    "I(fatal/pop*1e4) ~ spirits + unemp + state + year | beertax + drinkage + unemp + state + year", "Fatalities"),
  predict = lapply(paste("wage ~", c("poly(age, 3) + sector", "bs(age, df = 5) + ns(education, df = 3)",
                                     "scale(age):sector + offset(education/2)")), predicted)
)
lines <- vapply(names(figures), function(name) {
  sprintf('"%s": %s', name, gsub('},{"formula"', '},\n{"formula"', toJSON(figures[[name]], digits = I(13), na = "null", auto_unbox = TRUE), fixed = TRUE))
}, "")
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/core.json")
