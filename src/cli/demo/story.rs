//! One payment with a duplicate, a late IPN and a forgery, posted over real HTTP.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, ensure};
use tokio::sync::mpsc;

use crate::service::operations::Instance;
use crate::{
    cli::{
        output::{line, or_dash},
        post::{Signed, local_url},
        samples::{Sample, Stage},
    },
    payment::{Event, Platform},
};

pub(super) async fn play(
    instance: &Instance,
    public: SocketAddr,
    shipments: &mut mpsc::Receiver<Event>,
) -> Result<()> {
    let settings = &instance.settings;
    let url = local_url(public, "ipn")?;
    let mut sample = Sample::new(Platform::Legacy, "api", &settings.account);
    sample.reference = Some("order-2001".into());
    let signed = |body: &str| Signed::new(settings, Platform::Legacy, body, None);
    let complete = sample.body(Stage::Complete);
    let mut forgery = signed(&complete)?;
    forgery.0.body = complete.replace("order-2001", "order-2002").into();
    let steps = [
        ("Status 0, waiting for funds", signed(&sample.body(Stage::New))?),
        ("Status 100, complete", signed(&complete)?),
        ("A duplicate of that IPN", signed(&complete)?),
        ("A late pending IPN, status 1", signed(&sample.body(Stage::Confirmed))?),
        ("A forgery for another order", forgery),
    ];

    line(format_args!("Five IPNs arrive for order-2001 (25 USD, payment {}):\n", sample.id))?;
    let mut events = 0;
    let mut stored = 0;
    for (what, ipn) in steps {
        let status = ipn.post(&url).await?.status;
        let history = instance.history(&sample.id, None).await?;
        let outcome = match history.events.get(events) {
            Some(new) => format!("event {}", new.event.event_type()),
            None if status != 200 => "refused, no event".into(),
            None if history.notifications.len() == stored => "dropped, no event".into(),
            None => format!("stored, no event; still {}", or_dash(history.payment.state)),
        };
        line(format_args!("  {what:<30} {status}  {outcome}"))?;
        events = history.events.len();
        stored = history.notifications.len();
    }

    let delivered = async {
        while instance.overview().await?.counts.status.deliveries.waiting > 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        anyhow::Ok(())
    };
    tokio::time::timeout(Duration::from_secs(30), delivered).await??;
    let ours: Vec<_> = std::iter::from_fn(|| shipments.try_recv().ok())
        .filter(|event| event.data.id == sample.id)
        .collect();
    ensure!(ours.len() == 1, "the shop was called {} times; this is a bug in coinhook", ours.len());
    line(format_args!("\nThe shop's handler ran once, for {}.", ours[0].id))
}
