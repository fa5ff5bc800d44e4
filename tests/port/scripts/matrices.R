m <- matrix(c(2, 1, 0.5, 3, 4, 1), 2, dimnames = list(c("a", "b"), NULL))
m; t(m); m[1, ]; m[, 2]; m["b", 3]; m[, 2, drop = FALSE]; m[-1, -1]; m[5]; m[m > 2]; dim(m)
m * 1:2; m %*% t(m); crossprod(m); 1:2 %*% m; m %*% 1:3; c(1, 2) %*% c(3, 4); 2 * m %*% 1:3
m[2, ] <- 0; m[1, 1] <- NA; m
A <- matrix(c(4, 1, 1, 3), 2, byrow = TRUE)
solve(A); solve(A, 1:2); diag(A); diag(2); diag(c(1, 2)); det(A); chol(A); chol2inv(chol(A)); eigen(A)$values
kronecker(diag(2), A); outer(1:2, 1:3); sweep(A, 2, colMeans(A)); apply(A, 1, sum); apply(A, 2, function(v) v / sum(v))
x <- c(1, 2, 4); w <- c(0, 1, 1)
X <- cbind(1, x, w); X
rbind(x, total = x + w); cbind(X, 9); rowSums(X); cor(cbind(x, w)); A[upper.tri(A)]
b <- solve(t(X) %*% X) %*% t(X) %*% c(3, 1, 2); b; b[2]; b["x", ]; drop(b); as.vector(b); as.numeric(t(b) %*% b)
colnames(A) <- c("p", "q"); rownames(A) <- c("r", "s"); diag(A) <- 0; A
sapply(1:2, function(i) c(low = i, high = i^2)); sapply(c("a", "bb"), nchar); mapply(function(a, b) a + b, 1:2, 3:4)
do.call(rbind, lapply(1:2, function(i) c(i = i, half = i / 2))); Reduce(`+`, 1:4); unlist(list(a = 1, b = list(c = 2, d = 3)))
matrix(c("a", "bb", "c", NA), 2)
matrix(1:40 / 7, 2)
pnorm(1.96); qt(0.975, 10); 2 * pt(-abs(c(a = 2.1)), df = 7); pchisq(3, 2, lower.tail = FALSE); qf(0.95, 2, Inf); pf(2, 3, 40); qchisq(0.95, 1); dnorm(1)
