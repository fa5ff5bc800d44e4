# Makes systems.json from R's systemfit. From the root of the repository: Rscript tests/reference/systems.R
suppressMessages({
  library(systemfit)
  library(jsonlite)
})

bundled <- function(name) read.csv(file.path("ivformula/data/bundled", paste0(name, ".csv.gz")), stringsAsFactors = TRUE)
L <- function(x) c(NA, head(x, -1))
data <- list(Kmenta = bundled("Kmenta"), KleinI = bundled("KleinI"), mroz = subset(bundled("mroz"), !is.na(lwage)))
data$KleinI$trend <- seq_len(nrow(data$KleinI)) - 12

market <- "list(demand = consump ~ price + income, supply = consump ~ price + farmPrice + trend)"
shifters <- "inst = ~ income + farmPrice + trend"
klein <- paste(
  "list(consumption = consumption ~ cprofits + L(cprofits) + I(pwage + gwage),",
  "investment = invest ~ cprofits + L(cprofits) + capital, wages = pwage ~ gnp + L(gnp) + trend)"
)
predetermined <- "inst = ~ L(cprofits) + capital + L(gnp) + gexpenditure + taxes + gwage + trend"
labour <- "list(hours ~ lwage + educ + factor(kidslt6) + nwifeinc, lwage ~ hours + educ + exper + I(exper^2))"
own <- "inst = list(~ educ + factor(kidslt6) + nwifeinc + exper + I(exper^2), ~ educ + exper + I(exper^2) + age + nwifeinc)"
origin <- "list(a = hours ~ 0 + educ + age, b = lwage ~ educ * exper, c = nwifeinc ~ huseduc)"

case <- function(name, equations, method, ..., hypothesis = NULL) {
  text <- sprintf("systemfit(%s)", paste(c(equations, sprintf('method = "%s"', method), ...), collapse = ", "))
  call <- str2lang(text)
  call$data <- data[[name]]
  m <- eval(call)
  s <- summary(m)
  found <- list(
    data = name, text = text, names = names(coef(m)), params = unname(coef(m)), cov = unname(vcov(m)),
    pvalues = unname(coef(s)[, 4]), lower = unname(confint(m)[, 1]), resid_cov = unname(m$residCov),
    iterations = if (method %in% c("SUR", "3SLS")) m$iter else 0, df_resid = df.residual(m),
    rsquared = s$ols.r.squared, mcelroy = as.numeric(s$mcelroy.r.squared)
  )
  if (method %in% c("OLS", "SUR")) found$llf <- as.numeric(logLik(m))
  if (!is.null(hypothesis)) {
    test <- linearHypothesis(m, hypothesis, test = "F")
    found$wald <- list(hypothesis = I(hypothesis), statistic = test$F[2], pvalue = test$`Pr(>F)`[2])
    # After OLS and 2SLS, R's Theil test changes with the units of the responses.
    if (method %in% c("SUR", "3SLS")) found$wald$theil <- linearHypothesis(m, hypothesis)$F[2]
  }
  found
}

slopes <- "demand_price + supply_price = 0"
profits <- c("consumption_cprofits = investment_cprofits", "wages_trend = 0.1")
cases <- list(
  market_ols = case("Kmenta", market, "OLS", hypothesis = slopes),
  market_wls = case("Kmenta", market, "WLS"),
  market_sur = case("Kmenta", market, "SUR", hypothesis = slopes),
  market_iterated_sur = case("Kmenta", market, "SUR", "maxiter = 100"),
  market_2sls = case("Kmenta", market, "2SLS", shifters, hypothesis = slopes),
  market_w2sls = case("Kmenta", market, "W2SLS", shifters),
  market_2sls_divisor_n = case("Kmenta", market, "2SLS", shifters, 'methodResidCov = "noDfCor"'),
  market_3sls = case("Kmenta", market, "3SLS", shifters, hypothesis = slopes),
  market_3sls_max = case("Kmenta", market, "3SLS", shifters, 'methodResidCov = "max"'),
  market_iterated_3sls = case("Kmenta", market, "3SLS", shifters, "control = systemfit.control(maxiter = 250)"),
  klein_2sls = case("KleinI", klein, "2SLS", predetermined),
  klein_3sls = case("KleinI", klein, "3SLS", predetermined, hypothesis = profits),
  klein_3sls_divisor_n = case("KleinI", klein, "3SLS", predetermined, 'methodResidCov = "noDfCor"'),
  klein_iterated_3sls = case("KleinI", klein, "3SLS", predetermined, "maxiter = 500", "tol = 1e-7"),
  own_instruments_2sls = case("mroz", labour, "2SLS", own),
  own_instruments_3sls = case("mroz", labour, "3SLS", own),
  own_instruments_gmm = case("mroz", labour, "3SLS", own, 'method3sls = "GMM"'),
  own_instruments_iterated_gmm = case("mroz", labour, "3SLS", own, 'method3sls = "GMM"', "maxiter = 50"),
  no_intercept_sur = case("mroz", origin, "SUR")
)
lines <- sprintf(' "%s": %s', names(cases), sapply(cases, toJSON, digits = I(11), auto_unbox = TRUE))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/systems.json")
