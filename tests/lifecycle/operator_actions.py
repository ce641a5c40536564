"""What an operator does to the products of an in-process service."""

from auxstage.baselines import activation
from auxstage.catalog import products
from auxstage.lifecycle import delivery_withdrawal, withdrawal


def withdraw(service, product):
    return withdrawal.withdraw(service.deployment, product.id, "anna", "Stripes")


def reinstate(service, product):
    return withdrawal.reinstate(service.deployment, product.id, "anna", "They were real")


def change(service, action, argument, at=None):
    request = activation.BaselineChange(service.deployment.own_missions.named("S5P"), "anna", "A test", at=at)
    with service.catalog.write() as tx:
        if action in (activation.activate, activation.pin):
            argument = products.named(tx, argument.id)
        return action(tx, request, argument)


def withdraw_delivery(service, delivery):
    return delivery_withdrawal.withdraw(service.deployment, delivery.id, "anna", "Stripes")


def reinstate_delivery(service, delivery):
    return delivery_withdrawal.reinstate(service.deployment, delivery.id, "anna", "They were real")
