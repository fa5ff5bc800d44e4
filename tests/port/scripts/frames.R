d <- data.frame(id = c(3, 1, 2, 1, 10), wage = c(10.5, NA, 7, 8.25, 20), sex = c("m", "f", "f", NA, "m"), my.x = 1:5)
d; d[d$wage > 8, ]; subset(d, wage > 8); d[2, ]; d[, "wage"]; d["wage"]; d[-1, c(1, 3)]; d[order(-d$id), ]; d$wa
d[c(1, 1), ]; na.omit(d); complete.cases(d); colSums(is.na(d)); nrow(d); names(d); is.null(d$nothing)
subset(d, sex == "f" | id > 5, select = c(id, wage)); subset(d, select = -sex); subset(d, select = id:sex)

# Rows go by position, never by label.
d[1:2, ]$id - d[4:5, ]$id
sorted <- d[order(d$id), ]; sorted$other <- d$id; sorted

# Assignment copies.
e <- d; e$id <- 0; d$id
change <- function(table) { table$id <- -1; table }
f <- change(d); d$id
same <- function(table) table
g <- same(d); g$id <- 5; d$id
kept <- list(d); d$extra <- TRUE; names(kept[[1]])
sneak <- function() { d$id <- 7; sum(d$id) }
sneak(); d$id

d$extra <- NULL; d$high[d$id > 2] <- 1; d[is.na(d$wage), "wage"] <- 0; d[["z"]] <- d$id * 2; d
names(d)[names(d) == "z"] <- "twice"; d$sex[2] <- "x"; d[is.na(d)] <- 0; d[6, ] <- list(4, 1, "f", 6L, 0, 8); d
cutoff <- 2; id <- 100
with(d, mean(wage[id > cutoff])); transform(d, id = id + 1, old = id)[, c("id", "old")]
within(d[1:2, 1:2], { a <- id * 2; b <- a + 1; b[id > 2] <- 0 })
aggregate(wage ~ sex, d, mean); aggregate(d[, c("wage", "id")], by = list(high = d$high), FUN = max)
sapply(d[, 1:2], mean); lapply(split(d$wage, d$high), sum); colMeans(d[, 1:2]); as.matrix(d[2:3, 1:2]); log(d[3:4, 1:2])
rbind(d[1:2, 1:3], data.frame(sex = "q", id = 0, wage = 1)); cbind(d[1:2, 1:2], k = c("u", "v"))
as.data.frame(table(d$high)); data.frame(cutoff, d$id)[1, ]; unique(d[, c("high", "sex")]); expand.grid(a = 1:2, b = c("x", "y"))
left <- data.frame(k = c(10, 2, 2, 5, 1, 2), t = c(1, 1, 2, 1, 1, 10), a = 1:6)
right <- data.frame(k = c(2, 10, 7, 2), t = c(10, 1, 1, 2), a = 4:1)
merge(left, right, by = "k"); merge(left, right, by = c("k", "t")); merge(left, right, by = "k", all = TRUE)
merge(left, right, by = c("k", "t"), all.x = TRUE); merge(left, right, by = "k", sort = FALSE)
attach(left); mean(a); left$a <- 0; mean(a); k <- 1; k; detach(left)
summary(data.frame(wage = c(1.5, 20, 3, NA), group = factor(c("a", "b", "a", "a"))))

write.csv(data.frame(`hourly wage` = c("1.5", ".", "2"), `1st` = c(1, NA, 3), ok = c("T", "F", "T"), note = c("a", "", NA), check.names = FALSE), "wages.csv")
wages <- read.csv("wages.csv"); wages; sapply(wages, class)
read.csv("wages.csv", na.strings = c(".", "NA"), row.names = 1, stringsAsFactors = TRUE)$hourly.wage
unsorted <- data.frame(k = factor(c("z", "a", "z"), levels = c("z", "a")), i = 1:3)
merge(unsorted, data.frame(k = c("a", "z"), j = 1:2), all.y = TRUE); merge(unsorted, data.frame(k = "a", j = 1), all.x = TRUE)

twice <- data.frame(a = 1:4, b = c(2, 4, 8, 16), g = factor(c("u", "v", "u", "v"), levels = c("u", "v", "w")))
twice[, c("a", "b", "a")]; subset(twice, a > 2, select = c(b, a:g))
same <- twice; names(same)[2] <- "a"; same$a
do.call(rbind, by(twice, twice$g, function(d) c(n = nrow(d), total = sum(d$b))))
as.numeric(by(twice$b, twice$g, mean)); by(twice, twice$g, function(d, k) k * max(d$a), k = 10)[["v"]]
do.call(rbind, tapply(twice$b, twice$g, range)); as.character(tapply(twice$a, twice$g, paste, collapse = "+"))
