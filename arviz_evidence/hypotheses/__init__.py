"""Bayes factors for restrictions of a fitted model.

A text is parsed into a statement (`syntax`), which is reduced to limits on a few forms
(`restriction`). Its factor is the posterior's share of those limits over the prior's, from the
model's own density (`with_model`) or else from the stored draws (`without_model`).
"""
