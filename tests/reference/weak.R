# R's figures for LIML, GMM and the weak-instrument statistics, from their definitions:
# run `Rscript tests/reference/weak.R` from the top of the project.
suppressMessages({library(sandwich); library(gmm); library(jsonlite)})
mroz <- subset(read.csv("ivformula/data/bundled/mroz.csv.gz"), inlf == 1)
covariances <- list(
  classical = vcov, HC1 = function(m) vcovHC(m, "HC1"), HC3 = function(m) vcovHC(m, "HC3"),
  "cluster(age)" = function(m) vcovCL(m, cluster = mroz$age, type = "HC1"),
  "hac(lags = 3)" = function(m) NeweyWest(m, lag = 3, prewhite = FALSE, adjust = TRUE))

# Wald's form for the excluded instruments in the regression of a vector on all the instruments.
wald <- function(response, Z, w, covariance) {
  m <- lm(response ~ 0 + mroz$city + rep(1, nrow(mroz)) + Z, weights = w)
  b <- coef(m)[-(1:2)]
  drop(b %*% solve(covariance(m)[-(1:2), -(1:2)], b))
}

tested <- function(vcov, weighted) {
  covariance <- covariances[[vcov]]
  w <- if (weighted) 1 + mroz$age %% 4 else rep(1, nrow(mroz))
  Z <- as.matrix(mroz[c("motheduc", "fatheduc", "age", "kidslt6")])
  form <- function(response) wald(response, Z, w, covariance)
  conditional <- function(x, other) {
    slope <- coef(lm(x ~ mroz$city + fitted(lm(other ~ mroz$city + Z, weights = w)), weights = w))[[3]]
    form(x - slope * other) / 3
  }
  with(mroz, {
    critical <- 4 * qf(0.95, 4, if (vcov == "cluster(age)") length(unique(age)) - 1 else length(age) - 6)
    end <- function(range) uniroot(function(b) form(lwage - b * educ) - critical, range, tol = 1e-12)$root
    first <- lm(educ ~ city + Z, weights = w)
    products <- crossprod(sqrt(w) * resid(lm(Z ~ city, weights = w)))
    p <- coef(first)[-(1:2)]
    list(vcov = vcov, weighted = weighted, single = form(lwage - 0.02 * educ) / 4,
         ends = c(end(c(-1, 0.06)), end(c(0.06, 1))),
         effective_f = drop(p %*% products %*% p) / sum(diag(covariance(first)[-(1:2), -(1:2)] %*% products)),
         joint = form(lwage - 0.02 * educ - 0.01 * exper) / 4,
         subvector = optimize(function(g) form(lwage - 0.02 * educ - g * exper), c(-0.2, 0.2), tol = 1e-10)$objective / 3,
         conditional = c(conditional(educ, exper), conditional(exper, educ)))
  })
}

two_step <- gmm(lwage ~ city + educ + exper, ~ city + motheduc + fatheduc + age + kidslt6, data = mroz,
                vcov = "MDS", centeredVcov = FALSE)
cases <- expand.grid(vcov = names(covariances), weighted = c(FALSE, TRUE), stringsAsFactors = FALSE)
write_json(list(tests = unname(Map(tested, cases$vcov, cases$weighted)),
                gmm = list(params = unname(coef(two_step)), j = specTest(two_step)$test[[1]])),
           "tests/reference/weak.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
