# Indexing, recycling and NA.
x <- c(a = 1.5, b = NA, c = 3, d = -4)
x[2:3]; x[-1]; x[c(TRUE, FALSE)]; x[x > 1]; x["c"]; x[["c"]]; x[0]; unname(x[6])
x > 1
mean(x); mean(x, na.rm = TRUE); sum(x > 0, na.rm = T); sd(x, na.rm = TRUE)
x + rev(x)
1:6 * 1:2
c(NA & FALSE, NA | TRUE, NA & TRUE, xor(TRUE, FALSE), !c(0, 2))
x[2] > 1
mean(x) > 0
2 & 1
TRUE + TRUE
-2^2; (-8)^(1/3) > 0; 1/0; 5 %/% 2; -5 %% 3; 2**-1; 1e5; 100000L; 123456.789; 1e-20; 0.1 + 0.2
y <- 1:3; y[5] <- 9L; y
y[is.na(y)] <- 0.5; y
z <- c(); z["k"] <- 2; z[["m"]] <- 3; z
5:1; seq(0, 1, by = 0.25); seq(2, 10, length = 3); seq_len(0); seq(5); seq(10, 1, -3)
rep(c("a", "b"), times = c(2, 1)); rep(1:2, each = 2, times = 2)
sort(c("b", "A", "a", "B", "_c", "1")); order(c(3, NA, 1, 3), decreasing = TRUE); rank(c(2, 2, 1, NA))
which(x > 0); which.max(x); match(c(3, 9), x); 3 %in% x; unique(c(2, 1, 2, NA)); duplicated(c(1, 1, 2))
cumsum(c(1, 2, NA, 4)); diff(c(1, 4, 9, 16), lag = 2); range(x, na.rm = TRUE); pmin(x, 2)
round(c(0.5, 1.5, 2.5, -0.5)); round(c(0.15, 2.675, 1.005, 0.285), 2); signif(123456, 2); round(1234.5, -2)
quantile(c(1, 3, 4, 10, 12), c(0.1, 0.5)); median(1:4); var(1:10); cor(1:5, c(2, 1, 4, 3, 7), method = "spearman")
ifelse(x > 0, "up", "down")
head(letters, -23); tail(1:10, 3); setdiff(1:5, 2:3); append(1:3, 9, after = 1)
"1995" == 1995
year <- "1995"; year == 1995
as.numeric(c("1.5", " 2 ")); as.integer(3.9); as.character(c(1e5, 123456, 0.1, 1/3))
c(1, "a", TRUE); c(1, TRUE); c(first = c(u = 1, v = 2), second = 1:2)
seq(0.5, 40) * 1000.5
summary(c(1.234, 20, 3.5, NA))
weighted.mean(1:3, c(3, 2, 1)); mean(c(1:9, 100), trim = 0.1); any(c(NA, FALSE)); all(c(NA, FALSE))

# Factors.
f <- factor(c("low", "high", "low", NA, "mid"), levels = c("low", "mid", "high"))
f; as.numeric(f); levels(f); table(f); f == "low"; table(f, useNA = "ifany")
as.numeric(factor(c(10, 2, 10))); as.numeric(as.character(factor(c(10, 2, 10))))
relevel(f, ref = "high"); droplevels(f[1:2]); ifelse(c(TRUE, FALSE), f[2:3], 0)
levels(f) <- c("L", "H", "H"); f
cut(c(1, 5, 10), c(0, 5, Inf)); cut(1:10, 3); cut(c(0, 5), c(0, 5, 9), right = FALSE, include.lowest = TRUE)
g <- c("u", "v", "u", "v", "v")
table(f, g); prop.table(table(g)); tapply(1:5, g, mean); ave(c(1, 2, 3, 4, 6), g); interaction(g, 1:5 > 2)
factor(c(0, 1, 1), labels = c("no", "yes")); ordered(1:3) > 1

# Text.
paste("a", NULL, 1:2, sep = "-"); paste0("x", 1:3, collapse = " + "); paste(character(0), collapse = "")
sprintf("%5.2f|%d|%s|%-4s|%%|%e", pi, 3L, 1.5, "ab", 12345.678); sprintf("%s: %.1f", c("a", "b"), c(1, NA))
format(1234567.891, big.mark = ","); format(c(1, 10.5), nsmall = 2); format(0.000012345, digits = 2); formatC(3.14159, digits = 2, format = "f")
gsub("([a-z])\\.", "\\1_", "a.b.c"); sub("^x", "", c("x1", "ax")); grepl("[[:digit:]]", c("a1", "b")); grep("b", c("ab", "c"), value = TRUE)
strsplit("a b c", " ")[[1]]; substr("abcdef", 2, 3); nchar("four"); toupper("a"); make.names(c("a b", "1x", "for"))
cat("Sum:", 1/3, 1e5, 123456789, TRUE, NA, "\n"); cat(1:3, sep = ", "); cat("\n"); cat("a", "b", sep = "\n"); cat("\n")
