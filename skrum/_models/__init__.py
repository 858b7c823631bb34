"""Fitted models, behind the one interface of `base.ChoiceModel`. Items are indices here."""
