//! The legacy platform: IPNs and `api.php`.
//!
//! ```
//! use coinhook::legacy::{self, Ipn, Verifier};
//!
//! let verifier = Verifier::new("my-merchant-id", "my-ipn-secret")?;
//!
//! // What CoinPayments would post:
//! let body = b"merchant=my-merchant-id&ipn_type=api&txn_id=CP1&status=100\
//!              &amount1=25&currency1=USD&amount2=0.25&currency2=LTC";
//! let header = legacy::sign("my-ipn-secret", body)?;
//!
//! let ipn: Ipn = verifier.verify(Some(header.as_bytes()), body)?.parse()?;
//! assert!(ipn.status.is_completed());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "client")]
pub mod client;
mod details;
mod fields;
mod ipn;
mod signature;
mod status;

pub use self::{
    details::{
        ApiPayment, ButtonPayment, Buyer, CartItem, CartPayment, Charge, Deposit, Details,
        Donation, FiatValue, Item, ItemOption, ShippingAddress, SimplePayment, Totals, Transfer,
        Withdrawal,
    },
    fields::{Fields, ParseError},
    ipn::Ipn,
    signature::{SIGNATURE_HEADER, Verified, Verifier, VerifyError, sign},
    status::{Completed, Failed, IpnType, Pending, Status},
};
