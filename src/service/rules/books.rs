//! What a payment counts for in the books.

use super::{CloseOutcome, Snapshot, Standing};
use crate::{
    payment::{Hold, Kind, State},
    values::Amount,
};

/// The coins of a paid payment. `net` is `gross` less `fee`, or for a withdrawal the two together.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Proceeds {
    /// What has arrived, without an excess, or a withdrawal's amount.
    pub gross: Amount,
    pub fee: Option<Amount>,
    /// What the account has gained, or for a withdrawal lost.
    pub net: Amount,
}

impl Snapshot {
    /// Whether it is time to enter it in the books. A held payment that a person has shipped is a
    /// sale too. A withdrawal that is in doubt has not been announced yet.
    pub(crate) fn counts_as_completed(&self) -> bool {
        match self.standing {
            Standing::Completed => !self.is_doubted_withdrawal(),
            // It may have completed before the restore, and then belongs in that month.
            Standing::Held(Hold::Restored) => self.outcome().is_some(),
            Standing::ChargedBack => true,
            Standing::Held(_) => self.was_shipped_by_hand(),
            _ => false,
        }
    }

    /// Whether its money has gone back to the buyer.
    pub(crate) fn is_refunded(&self) -> bool {
        self.is(State::Reversed) || self.outcome() == Some(CloseOutcome::Refunded)
    }

    /// `None` while it is unpaid, or if its sum in the coin is not known.
    pub(crate) fn proceeds(&self) -> Option<Proceeds> {
        self.facts.paid_at?;
        let fee = self.reported_fee();
        match self.key.kind {
            Kind::Payment => self.proceeds_of_purchase(),
            Kind::Deposit | Kind::Transfer => Proceeds::after_fee(self.amount()?, fee),
            Kind::Withdrawal => {
                let amount = self.amount()?;
                // The legacy platform adds the network's fee to the amount that it reports.
                let lost = self.facts.price.value.with_fee().filter(|lost| lost > amount);
                let on_top = lost.as_ref().and_then(|lost| lost.checked_sub(amount));
                let fee = on_top.or_else(|| fee.filter(|fee| !fee.is_positive()).cloned());
                Some(Proceeds { gross: amount.clone(), fee, net: lost.unwrap_or(amount.clone()) })
            }
            Kind::Other => None,
        }
    }

    fn proceeds_of_purchase(&self) -> Option<Proceeds> {
        let facts = &self.facts;
        // Not every report of a paid purchase says how much has come.
        let arrived = facts.received().filter(|sum| sum.is_positive()).or(facts.due())?;
        let owed =
            facts.due().filter(|due| due.is_positive()).map_or(arrived, |due| due.min(arrived));
        let told = facts.paying().find_map(|attempt| attempt.net.value.as_ref());
        let Some(net) = told.filter(|net| *net <= arrived) else {
            return Proceeds::after_fee(owed, facts.fee());
        };
        // CoinPayments may have kept more than the fees that it lists, or credited an excess.
        let with_fee = net.checked_add(facts.fee().unwrap_or(&0.into()))?;
        let gross = with_fee.clamp(owed.clone(), arrived.clone());
        Some(Proceeds { fee: gross.checked_sub(net), gross, net: net.clone() })
    }
}

impl Proceeds {
    fn after_fee(gross: &Amount, fee: Option<&Amount>) -> Option<Self> {
        let net = fee.map_or_else(|| Some(gross.clone()), |fee| gross.checked_sub(fee))?;
        Some(Self { gross: gross.clone(), fee: fee.cloned(), net })
    }
}
