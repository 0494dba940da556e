//! The words that events are made of.

use crate::values::words;

words! {
    /// Which of CoinPayments' two platforms a payment is on.
    pub enum Platform {
        /// IPNs and `api.php`.
        Legacy = "legacy",
        /// Webhooks and the REST API.
        V2 = "v2",
    }
}

words! {
    /// What kind of money movement a payment is.
    pub enum Kind {
        /// A buyer pays a price.
        Payment = "payment",
        /// Coins arrive at one of the merchant's addresses.
        Deposit = "deposit",
        /// The merchant sends coins out.
        Withdrawal = "withdrawal",
        /// Coins move between accounts, or between the merchant's own wallets.
        Transfer = "transfer",
        /// A notification of a type that this release does not know.
        Other = "other",
    }
}

words! {
    /// The state of a payment. It only ever moves down this list, which is also the sort order.
    pub enum State {
        /// Not paid yet, or not confirmed.
        Pending = "pending",
        /// Cancelled or timed out. CoinPayments can still reopen it.
        Failed = "failed",
        /// Paid, but a check objects.
        Held = "held",
        /// Paid and checked: safe to ship.
        Completed = "completed",
        /// Refunded or charged back.
        Reversed = "reversed",
    }
}

words! {
    /// What an event reports: the part of its type after the dot.
    pub enum Action {
        /// The payment appeared, or made progress.
        Pending = "pending",
        /// The payment was cancelled or timed out.
        Failed = "failed",
        /// The payment would have completed, but a check objects.
        Held = "held",
        /// The payment completed. This happens once.
        Completed = "completed",
        /// A completed payment reached a higher success status, or a failed one got more funds.
        Updated = "updated",
        /// The payment was refunded or charged back.
        Reversed = "reversed",
        /// A notification of an unknown type arrived.
        Received = "received",
    }
}

words! {
    /// Why a paid payment is held.
    pub enum Hold {
        /// It was paid in the worthless coin LTCT.
        TestCoin = "test_coin",
        /// Its price is in another currency than its order's.
        WrongCurrency = "wrong_currency",
        /// Its price is below its order's.
        ShortAmount = "short_amount",
        /// Its order is bound to another payment.
        WrongPayment = "wrong_payment",
        /// Another payment completed its order.
        AlreadyPaid = "already_paid",
        /// It needs an order to check its price against, and none has its reference.
        UnknownOrder = "unknown_order",
        /// Its amount or its coin is not known, so it cannot be checked or credited.
        UnknownCurrency = "unknown_currency",
        /// Its IPN type is not known, and the choice of handler depends on it.
        UnknownType = "unknown_type",
        /// Only the API has reported it, and it may be another shop's or an invoice's payout.
        UnknownOwner = "unknown_owner",
        /// Its order is cancelled or was not paid in time, or a person had closed it.
        OrderClosed = "order_closed",
        /// A restore may have erased what became of it, or of another payment for its order.
        Restored = "restored",
        /// It is a deposit to an address or a wallet of ours, and nothing says whose it is.
        UnknownCustomer = "unknown_customer",
    }
}

impl Hold {
    /// What happened, and what lifts the hold, for an operator.
    pub const fn advice(self) -> &'static str {
        match self {
            Self::TestCoin => {
                "Paid in the worthless test coin LTCT. For testing, set allow_test_coins = true."
            }
            Self::WrongCurrency => {
                "Priced in another currency than the order. Refund or release it."
            }
            Self::ShortAmount => "Priced below the order. Refund or release it.",
            Self::WrongPayment => "The order is bound to another payment. Refund or release it.",
            Self::AlreadyPaid => "Another payment completed this order. Refund or release it.",
            Self::UnknownOrder => {
                "No order has this reference, so nothing shows that the price is yours. Register the order, or check \
                 the price and release it. If your handler checks each price itself, as a shop plugin does, set \
                 require_order = false for later payments."
            }
            Self::UnknownCurrency => {
                "The amount or the coin is not known yet. Run `coinhook reconcile`, or check it by hand and release it."
            }
            Self::UnknownType => {
                "A handler selects by IPN type, which the API does not tell. Resend the IPN, or release it with a type."
            }
            Self::UnknownOwner => {
                "It may be another shop's, or an invoice's payout. If this shop sets an ipn_url on its payments, \
                 add ipn_urls = [\"that URL\"] under [legacy]. If every invoice of the account is this shop's, \
                 add only_integration = true under [v2]. Then run `coinhook reconcile`."
            }
            Self::UnknownCustomer => {
                "It has reached one of your customers' addresses or wallets, but its tag, address or coin names no customer. \
                 `coinhook reconcile` asks CoinPayments. If that does not tell, find out whose it is, and release it with their reference."
            }
            Self::OrderClosed => {
                "Its order is cancelled or was not paid in time, or a person had closed the payment. Refund or release it."
            }
            Self::Restored => {
                "It may have been shipped, refunded or cancelled since the backup that was restored. Close it \
                 if you have dealt with it, cancel the orders that you had cancelled, and run `coinhook release --restored`. \
                 If it is still held after that, see in your shop whether its order has shipped, and release or close it."
            }
        }
    }
}

words! {
    /// What caused an event.
    pub enum Source {
        /// An IPN or a webhook.
        Notification = "notification",
        /// An answer of the CoinPayments API.
        Reconciliation = "reconciliation",
        /// An operator, who lifted a hold.
        Operator = "operator",
    }
}
