suppressPackageStartupMessages(library(AER))
data("PSID1976")
women <- subset(PSID1976, participation == "yes")
show <- function(x) print(signif(x, 5))

# Formulas: written out, computed, with positional instruments, and with no data.
iv <- ivreg(log(wage) ~ education + experience | feducation + meducation + experience, data = women)
lm(wage ~ age, women)
show(iv$coef); show(coef(ivreg(log(wage) ~ education, ~ feducation, women, subset = age > 40)))
f <- as.formula(paste("log(wage) ~ education |", "heducation"))
show(coef(ivreg(f, data = women, weights = hours)))
y <- log(women$wage); x <- women$education; z <- women$feducation
show(coef(ivreg(y ~ x | z))); show(coef(with(women, lm(wage ~ city))))
rows <- which(women$age < 40); show(coef(lm(y ~ x, subset = rows)))

# A formula keeps the variables of the place where it was made.
made.outside <- y ~ x
elsewhere <- function(x) coef(lm(made.outside))
show(elsewhere(1))

# Terms that come from other fits, or from the script's own functions.
first <- lm(education ~ feducation + meducation + experience, women)
show(coef(lm(log(wage) ~ fitted(first) + experience, women))); show(coef(lm(iv$residuals ~ women[, "age"])))
standard <- function(v) (v - mean(v)) / sd(v)
show(coef(lm(wage ~ standard(education), women)))
show(coef(lm(wage ~ lag(education), women)))

# Coefficients subtract by position, whatever their names.
ols <- lm(log(wage) ~ experience + education, data = women)
show(coef(iv) - coef(ols)); show(vcov(iv) - vcov(ols))

s <- summary(iv, diagnostic = T)
show(s$coefficients["education", 3]); show(s$r.sq); show(s$diagnostics[, "statistic"]); show(summary(ols)$fstatistic)
robust <- coeftest(iv, vcov = vcovHC, type = "HC1"); robust; show(robust[2, ])
test <- linearHypothesis(first, c("feducation = 0", "meducation = 0")); show(test$F[2]); show(test[2, "Pr(>F)"])
show(confint(iv)[2, ]); show(iv$df.residual); dim(ols$model); show(head(model.matrix(~ city + age, women), 2))

# update() and cluster formulas see the data as they are at the call.
women$experience <- women$experience * 2; women$group <- women$age %/% 3
show(coef(update(ols, . ~ . + age))); show(sqrt(diag(vcovCL(iv, cluster = ~ group))))

women$gappy <- ifelse(women$age > 55, NA, women$age)
women$left <- resid(lm(wage ~ gappy, women, na.action = na.exclude)); sum(is.na(women$left))
sorted <- women[order(women$wage), ]; other <- women$age
show(coef(lm(wage ~ other, sorted)))
attach(women); show(coef(ivreg(wage ~ education | heducation, weights = hours))); detach(women)
show(coef(nlme::gls(wage ~ education, women, method = "ML", control = list(maxIter = 99))))
data("Kmenta", package = "systemfit")
market <- list(demand = consump ~ price + income, supply = consump ~ price + farmPrice + trend)
show(unname(coef(systemfit::systemfit(market, "3SLS", inst = ~ income + farmPrice + trend, data = Kmenta))))

balance <- t.test(age ~ city, data = women)
show(c(balance$estimate, balance$statistic, balance$parameter, balance$p.value, balance$conf.int))
show(t.test(x, z, var.equal = TRUE)$statistic); show(t.test(x, mu = 12.5)$p.value)
for (rule in c("holm", "BH", "bonferroni")) show(p.adjust(c(0.04, NA, 0.01, 0.03, 0.5), rule))
stored <- log(wage) ~ fitted(first); show(coef(lm(stored, women)))
dplyr::recode(c("a", "b", NA), a = "x"); dplyr::recode(factor(c("a", "b")), b = "y"); show(qr.solve(cbind(1, x), y))
aggregate(log(wage) ~ cut(age, c(29, 45, 60)), women, median); show(coef(summary(systemfit::systemfit(market, data = Kmenta)))[2, ])
nobs(systemfit::systemfit(market, data = Kmenta)); nobs(ols)
