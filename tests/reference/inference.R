# Makes inference.json. Run from this folder: Rscript inference.R
suppressMessages(library(car))
houses <- read.csv("../../ivformula/data/bundled/hprice1.csv.gz")
m <- lm(price ~ lotsize + sqrft + factor(colonial) + offset(10 * bdrms), data = houses, weights = 1/sqrft)
new <- data.frame(lotsize = c(5000, 20000), sqrft = c(1500, 3000), colonial = c(0, 1), bdrms = c(3, 5))
delta <- deltaMethod(m, "sqrt(sqrft) / exp(lotsize)^2 + log(Intercept^2)")
figures <- list(
  influence = head(unname(cbind(hatvalues(m), rstudent(m), cooks.distance(m), dffits(m), lm.influence(m)$sigma)), 4),
  dfbeta = head(unname(dfbeta(m)), 4),
  confidence = unname(predict(m, new, interval = "confidence", level = 0.9)),
  prediction = unname(predict(m, new, interval = "prediction", weights = 1/new$sqrft)),
  delta = c(delta$Estimate, delta$SE),
  wald = linearHypothesis(m, c("factor(colonial)1 = 10", "sqrft = 50 * lotsize"), white.adjust = "hc3")$F[2]
)
jsonlite::write_json(figures, "inference.json", digits = I(12), pretty = TRUE)
