//! The new platform: JSON webhooks and the REST API.
//!
//! ```
//! use coinhook::Timestamp;
//! use coinhook::v2::{Payload, Signer, Verifier};
//!
//! let url = "https://shop.example/webhook";
//! let verifier = Verifier::new("my-client-id", "my-client-secret", [url])?;
//!
//! // What CoinPayments would post:
//! let body = br#"{"type": "InvoicePaid", "invoice": {"id": "1", "state": "Paid"}}"#;
//! let headers = Signer::new("my-client-id", "my-client-secret")?.sign("POST", url, body, Timestamp::now());
//!
//! let webhook = verifier.verify(&headers, body, Timestamp::now())?.parse()?;
//! assert!(matches!(webhook.payload, Payload::Invoice(event) if event.invoice.id == "1"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "client")]
pub mod client;
mod invoice;
mod signature;
mod wallet;
mod webhook;

pub use self::{
    invoice::{
        AttemptState, Buyer, CurrencyId, EventType, HotWallet, Invoice, InvoiceAmount,
        InvoiceEvent, InvoiceState, LineItem, MerchantFee, PaymentAttempt, Units,
    },
    signature::{Headers, Signer, Verified, Verifier, VerifyError},
    wallet::{TransactionStatus, TransactionType, WalletEvent},
    webhook::{Payload, Webhook},
};
