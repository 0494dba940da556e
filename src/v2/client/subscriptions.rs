//! Webhook subscriptions.

use derive_more::Display;

use super::{Client, Page};
use crate::api::{Error, calls, paging::Position};
use crate::{v2::EventType, values::record};

calls! {
    /// Subscribes a URL to invoice events. [`Client::subscribe`] is safe to repeat; this is not.
    CreateWebhook = "create-webhook", Writes "POST /api/v1/merchant/clients/{clientId}/webhooks"
    (url: &str = "notificationsUrl", events: &[EventType] = "notifications" json) -> Subscription {}

    /// The integration's subscriptions.
    ListWebhooks = "list-webhooks", Reads "GET /api/v1/merchant/clients/{clientId}/webhooks" () -> Page<Subscription> {
        /// Only those that include this event.
        event: EventType = "type",
    }

    /// Replaces a subscription.
    UpdateWebhook = "update-webhook", Writes "PUT /api/v1/merchant/clients/{clientId}/webhooks/{id}"
    (id: &str, url: &str = "notificationsUrl", events: &[EventType] = "notifications" json) -> () {}

    /// Ends a subscription.
    DeleteWebhook = "delete-webhook",
    Writes "DELETE /api/v1/merchant/clients/{clientId}/webhooks/{id}" (id: &str) -> () {}

    /// Sends a wallet's transactions to a URL.
    SetWalletWebhook = "set-wallet-webhook", Writes "PUT /api/v2/merchant/wallets/{id}/webhook"
    (wallet_id: &str = "id", url: &str = "notificationUrl") -> () {}

    /// Sends one address's transactions to a URL.
    SetAddressWebhook = "set-address-webhook", Writes "PUT /api/v2/merchant/wallets/{id}/addresses/{addressId}/webhook"
    (wallet_id: &str = "id", address_id: &str = "addressId", url: &str = "notificationUrl") -> () {}
}

record! {
    /// A URL that gets invoice events.
    pub struct Subscription {
        id: String = "id",
        url: Option<String> = "notificationsUrl" | "notificationUrl",
        events: Vec<EventType> = "notifications",
        created_from_ui: Option<bool> = "createdFromUI",
    }
}

/// What [`Client::subscribe`] had to do.
#[derive(Debug, Display, Clone, Copy, PartialEq, Eq)]
#[display(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Subscribed {
    /// The URL is newly subscribed.
    Created,
    /// The URL lacked some events, and now has them.
    Extended,
    /// The URL had every event already.
    Unchanged,
}

/// The invoice events that none of these subscriptions has.
pub(crate) fn missing_events(subscriptions: &[Subscription]) -> Vec<EventType> {
    let has = |event: &EventType| subscriptions.iter().any(|known| known.events.contains(event));
    EventType::KNOWN.iter().filter(|event| !has(event)).cloned().collect()
}

impl Client {
    /// The integration's subscriptions whose URLs are `wanted`.
    pub(crate) async fn subscriptions(
        &self,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<Subscription>, Error> {
        let id = |known: &Subscription| Some(known.id.clone());
        let pages = self.pages(ListWebhooks::new().into(), Position::Cursor(None), id);
        let mut known = pages.all().await?;
        known.retain(|known| known.url.as_deref().is_some_and(&wanted));
        Ok(known)
    }

    /// Makes sure that `url` gets every invoice event. It is safe to repeat.
    ///
    /// # Errors
    /// When listing or changing the subscriptions fails.
    pub async fn subscribe(&self, url: &str) -> Result<Subscribed, Error> {
        let known = self.subscriptions(|known| known == url).await?;
        let missing = missing_events(&known);
        match known.first() {
            None => self.send(CreateWebhook::new(url, &missing)).await.map(|_| Subscribed::Created),
            Some(_) if missing.is_empty() => Ok(Subscribed::Unchanged),
            Some(first) => {
                let events = [first.events.clone(), missing].concat();
                self.send(UpdateWebhook::new(&first.id, url, &events))
                    .await
                    .map(|()| Subscribed::Extended)
            }
        }
    }
}
