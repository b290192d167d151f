"""The paper's algorithms, transcribed with whole matrices and samples in columns."""

from types import SimpleNamespace

import numpy as np

PAPER = {
    "init": "scaled",
    "beta": 1,
    "beta_schedule": "geometric",
    "normalize": False,
    "max_rank": None,
    "tol": 1e-5,
}


def shrink(Q, threshold):
    norms = np.linalg.norm(Q, axis=0)
    return Q * np.maximum(norms - threshold, 0) / np.where(norms > 0, norms, 1)


def alm(X, mu_u, mu_v, *, init, beta, beta_schedule, max_rank, tol, max_iter=100, inner_iter=1):
    """Every iterate of Algorithm 2; of Algorithm 1 with more inner iterations."""
    left, values, right = np.linalg.svd(X, full_matrices=False)
    left, values, right = left[:, :max_rank], values[:max_rank], right[:max_rank]
    U, V = (left * values, right) if init == "scaled" else (left, values[:, None] * right)
    E, Y, cap = np.zeros_like(X), np.zeros_like(X), 1e5 * max(1, beta)
    iterates = []
    for t in range(max_iter):
        for _ in range(100 if inner_iter == "converge" else inner_iter):
            before = np.linalg.norm(U @ V)
            system = mu_v * np.eye(U.shape[1]) + beta * U.T @ U
            V_next = np.linalg.solve(system, beta * U.T @ (X - E - Y / beta))
            xi = 1.02 * np.linalg.norm(V, 2) ** 2
            U = shrink(U - (U @ V + E - X + Y / beta) @ V_next.T / xi, mu_u / (beta * xi))
            kept = U.any(axis=0)
            U, V = U[:, kept], V_next[kept]
            if inner_iter == "converge" and abs(np.linalg.norm(U @ V) / before - 1) < tol:
                break
        E = shrink(X - U @ V - Y / beta, 1 / beta)
        Y = Y + beta * (U @ V + E - X)
        residual = np.linalg.norm(U @ V + E - X) / np.linalg.norm(X)
        iterates.append(SimpleNamespace(U=U, V=V, E=E, Y=Y, beta=beta, residual=residual))
        if residual < tol:
            break
        if beta_schedule == "geometric":
            beta = min(2 * beta, cap)
        elif t == 0 or residual > 0.5 * iterates[-2].residual:
            beta = max(2 * beta, np.linalg.norm(Y) ** 1.1)
    return iterates


def representation(X, U, V, ridge):
    if ridge == 0:
        return np.linalg.pinv(X) @ U @ V
    return X.T @ np.linalg.solve(X @ X.T + ridge * np.eye(len(X)), U @ V)


def unit_svd_rows(Z):
    left, values, _ = np.linalg.svd(Z)
    kept = values > 1e-4 * values[0]
    rows = left[:, kept] * np.sqrt(values[kept])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def svd_affinity(Z):
    """Algorithm 3, steps 3 to 5."""
    rows = unit_svd_rows(Z)
    return (rows @ rows.T) ** 2


def sparse_affinity(Z, n_neighbors):
    W = (np.abs(Z) + np.abs(Z.T)) / 2
    np.fill_diagonal(W, 0)
    kept = np.sort(W, axis=1)[:, [-n_neighbors]] <= W
    return W * (kept | kept.T)


def walk_eigenpairs(W, count):
    """Of D⁻¹W, descending."""
    scale = W.sum(axis=1) ** -0.5
    values, vectors = np.linalg.eigh(W * np.outer(scale, scale))
    return values[::-1][:count], (vectors * scale[:, None])[:, ::-1][:, :count]
