//! A payment as handlers see it.

use super::{CheckoutAddress, Snapshot, Terms, is_test_coin};
use crate::{
    payment::{Kind, OrderStanding, Payment, Platform, State},
    values::{Amount, Json},
};

impl Snapshot {
    /// `fields` is left empty, and is decoded from a stored body when needed.
    pub(crate) fn payment(&self, order: Option<OrderStanding>) -> Payment {
        let facts = &self.facts;
        let asked = self.asked();
        let checkout = self.used_checkout();
        let address = (asked.and_then(|asked| asked.address.as_ref()))
            .or_else(|| facts.paying().find_map(|attempt| attempt.address.value.as_ref()))
            .or(checkout.map(|checkout| &checkout.address));
        let dest_tag = (asked.and_then(|asked| asked.dest_tag.as_ref()))
            .or(facts.dest_tag.value.as_ref())
            .or_else(|| checkout?.dest_tag.as_ref());
        let (fee, net) = match self.proceeds() {
            Some(proceeds) => (proceeds.fee, Some(proceeds.net)),
            None => (self.reported_fee().cloned(), None),
        };
        // The hash of a purchase is that of its payout.
        let is_on_chain = matches!(self.key.kind, Kind::Deposit | Kind::Withdrawal);
        Payment {
            platform: self.platform,
            kind: self.key.kind,
            r#type: facts.r#type.value.clone(),
            id: self.shown_id().to_owned(),
            sequence: self.sequence,
            state: self.state(),
            status: facts.status.code.clone(),
            status_text: facts.status.text.clone(),
            hold: self.hold(),
            reference: self.reference().map(str::to_owned),
            amount: self.amount().cloned(),
            currency: self.currency().map(str::to_owned),
            coin: self.coin().map(str::to_owned),
            coin_due: facts.due().cloned(),
            coin_received: facts.received().cloned(),
            fee,
            net,
            fiat: facts.fiat.value.clone(),
            hash: facts.hash.value.clone().filter(|_| is_on_chain),
            confirmations: facts.confirmations(),
            confirmations_needed: (facts.paying().find_map(|attempt| attempt.confirmations_needed))
                .or_else(|| checkout?.confirmations_needed),
            test: self.is_sample || facts.in_test_coin() || is_test_coin(self.coin()),
            address: address.cloned(),
            dest_tag: dest_tag.cloned(),
            custom: facts.custom.value.clone(),
            route: self.route.clone(),
            order,
            source: self.source,
            fields: Json::default(),
        }
    }

    /// Our own withdrawal shows the terms that the site asked for, whatever CoinPayments reports.
    fn asked(&self) -> Option<&Terms> {
        self.own.as_ref().map(|own| &own.terms)
    }

    pub(crate) fn amount(&self) -> Option<&Amount> {
        // The reported sum may include a fee, which the site must not refund.
        let is_refund = self.own.is_some() && self.is(State::Failed);
        let reported = self.facts.price.value.amount.as_ref().filter(|_| !is_refund);
        self.asked().and_then(|asked| asked.amount.as_ref()).or(reported)
    }

    pub(crate) fn currency(&self) -> Option<&str> {
        let reported = self.facts.price.value.currency.as_deref();
        self.asked().and_then(|asked| asked.coin.as_deref()).or(reported)
    }

    pub(crate) fn coin(&self) -> Option<&str> {
        self.asked().and_then(|asked| asked.coin.as_deref()).or_else(|| self.facts.coin())
    }

    /// A fee that a withdrawal's recipient pays is not the account's.
    pub(super) fn reported_fee(&self) -> Option<&Amount> {
        self.facts.fee().filter(|_| self.asked().is_none_or(|asked| !asked.receiver_pays_fee))
    }

    /// Its checkout, unless the buyer of an invoice has paid in another coin, at another address.
    fn used_checkout(&self) -> Option<&CheckoutAddress> {
        self.checkout.as_ref().filter(|checkout| {
            let coins = checkout.coin.as_deref().zip(self.facts.coin());
            self.platform == Platform::Legacy
                || coins.is_none_or(|(asked, paid)| asked.eq_ignore_ascii_case(paid))
        })
    }
}
