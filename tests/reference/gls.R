# Makes gls.json. Run from this folder: Rscript gls.R
suppressMessages({library(AER); library(nlme); library(jsonlite)})
data(list = c("CPS1985", "Fatalities", "USMacroG", "Journals"))
bundled <- function(name) read.csv(sprintf("../../ivformula/data/bundled/%s.csv.gz", name))
sets <- list(CPS1985 = CPS1985, Fatalities = Fatalities, Journals = Journals, USMacroG = as.data.frame(USMacroG),
             airfare = bundled("airfare"), hprice1 = bundled("hprice1"))

wage <- "wage ~ education + gender"
deaths <- "I(fatal/pop*10000) ~ beertax + unemp"
fares <- "lfare ~ concen + ldist, subset = id <= 60 & !(year == 1998 & id %% 2 == 0)"
prices <- "inflation ~ tbill + unemp, subset = !is.na(inflation)"
models <- list(
  CPS1985 = paste0(wage, c(
    "",
    ", weights = ~ age",
    ", weights = varFixed(~ I(age - 70))",
    ", weights = varIdent(form = ~ 1 | occupation)",
    ", weights = varIdent(form = ~ 1 | gender*union)",
    ", weights = varIdent(form = ~ 1 | sector, fixed = c(manufacturing = 0.8))",
    ", weights = varIdent(c(manufacturing = 0.9, other = 1.1), form = ~ 1 | sector)",
    ", weights = varPower()",
    ", weights = varPower(0.5, form = ~ education)",
    ", weights = varPower(form = ~ education | gender)",
    ", weights = varPower(form = ~ fitted(.) | union)",
    ", weights = varPower(fixed = 0.5)",
    ", weights = varPower(form = ~ age | gender, fixed = list(male = 0.3))",
    ", weights = varExp()",
    ", weights = varExp(form = ~ experience | region)",
    ", weights = varComb(varIdent(form = ~ 1 | gender), varPower(form = ~ education))",
    ", correlation = corCompSymm(form = ~ 1 | occupation)",
    ", correlation = corCompSymm(form = ~ 1 | occupation/gender), weights = varIdent(form = ~ 1 | sector)")),
  Fatalities = paste0(deaths, c(
    ", correlation = corAR1(form = ~ 1 | state)",
    ", correlation = corAR1(0.5, form = ~ 1 | state, fixed = TRUE)",
    ", correlation = corAR1(form = ~ 1 | state), weights = varIdent(form = ~ 1 | year)",
    ", correlation = corAR1(form = ~ 1 | state), weights = varPower(form = ~ pop)",
    ", correlation = corCompSymm(form = ~ 1 | state), weights = varExp(form = ~ unemp)",
    ", correlation = corCompSymm(0.3, form = ~ 1 | state), weights = varPower()",
    ", correlation = corCompSymm(form = ~ 1 | year), weights = varFixed(~ I(1/pop))")),
  airfare = paste0(fares, c(
    ", correlation = corAR1(form = ~ year | id)",
    ", correlation = corCAR1(form = ~ I(year/3) | id)",
    ", correlation = corCompSymm(form = ~ 1 | id)")),
  USMacroG = paste0(prices, c(
    ", correlation = corAR1()",
    ", correlation = corAR1(), weights = varExp(form = ~ tbill)")),
  Journals = "log(subs) ~ log(price/citations), weights = varPower(form = ~ I(price/citations))")

named <- function(x) if (length(x)) as.list(x) else setNames(list(), character())
nlme_case <- function(model, method, set) {
  text <- sprintf('gls(%s, method = "%s")', model, method)
  call <- str2lang(text)
  call$data <- quote(d)
  m <- eval(call, list(d = sets[[set]]))
  parts <- m$modelStruct
  list(data = set, call = text, params = unname(coef(m)), bse = unname(sqrt(diag(vcov(m)))), sigma = m$sigma,
       llf = c(logLik(m)), aic = AIC(m), bic = BIC(m),
       variance_params = named(if (length(parts$varStruct)) coef(parts$varStruct, unconstrained = FALSE)),
       correlation = I(if (is.null(parts$corStruct)) numeric() else unname(coef(parts$corStruct, unconstrained = FALSE))),
       sd = unname(rep_len(attr(m$residuals, "std"), 4)))
}
cases <- list()
for (set in names(models)) for (model in models[[set]]) for (method in c("REML", "ML"))
  cases[[length(cases) + 1]] <- nlme_case(model, method, set)

# The two-step recipe, by a fine search over the exponent.
two_step <- function(model, z, set) {
  d <- sets[[set]]
  squares <- resid(lm(as.formula(model), d))^2
  base <- eval(str2lang(z), d)
  power <- function(a) lm(squares ~ I((base/mean(base))^a))
  grid <- seq(-12.05, 12, 0.1)
  best <- grid[which.min(sapply(grid, function(a) deviance(power(a))))]
  a2 <- optimize(function(a) deviance(power(a)), best + c(-0.1, 0.1), tol = 1e-10)$minimum
  d$w <- 1/fitted(power(a2))
  m <- lm(as.formula(model), d, weights = w)
  list(data = set, call = sprintf("gls(%s, weights = a0 + a1*%s^a2)", model, z), params = unname(coef(m)),
       bse = unname(sqrt(diag(vcov(m)))), hc1 = unname(sqrt(diag(vcovHC(m, "HC1")))), sigma = sigma(m),
       variance_params = c(unname(coef(power(a2)))/c(1, mean(base)^a2), a2))
}
steps <- list(two_step("price ~ lotsize + sqrft + bdrms", "sqrft", "hprice1"),
              two_step("wage ~ education + experience + gender", "education", "CPS1985"),
              two_step("log(subs) ~ log(price/citations)", "(price/citations)", "Journals"))

bp <- function(model, variance = NULL, studentize = TRUE) {
  test <- bptest(as.formula(model), if (length(variance)) as.formula(variance), studentize, CPS1985)
  list(model = model, variance = variance, studentize = studentize,
       figures = unname(c(test$statistic, test$parameter, test$p.value)))
}
tests <- list(bp(wage), bp(wage, studentize = FALSE), bp("log(wage) ~ education*gender + occupation"),
              bp(wage, "~ poly(age, 2) + sector"), bp("wage ~ education + experience + I(education - experience)"))

write_json(list(source = paste("R with nlme", packageVersion("nlme"), "and lmtest", packageVersion("lmtest")),
                nlme = cases, two_step = steps, breusch_pagan = tests),
           "gls.json", auto_unbox = TRUE, digits = 11, null = "null", pretty = TRUE)
