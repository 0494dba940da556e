//! `demo`: the real service, on the sandbox's test bed, with sample payments and handlers.

mod history;

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Result, ensure};
use tokio::sync::mpsc;

use super::{
    context::switch_to,
    output::{line, or_dash},
    post::{Signed, local_url},
    samples::{Sample, Stage, hex_id, secret, token},
    sandbox::TestBed,
};
use crate::{
    api::harmless,
    dispatch::Selector,
    payment::{Event, Kind, Platform, State},
    service::{Service, Settings, operations::Instance, stop_signal},
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The port for notifications; the console gets the next. A taken one is replaced by a free one
    #[arg(long, default_value_t = 8080)]
    port: u16,
}

pub(super) async fn run(Args { port }: Args) -> Result<()> {
    let stop = stop_signal();
    let test_bed = TestBed::new()?;
    let token = token();
    let merchant_id = hex_id();
    let ipn_secret = secret();
    let client_id = hex_id();
    let client_secret = secret();
    let own = format!(
        "require_order = false\nretry = ['50ms', '50ms']\nadmin.token = '{token}'\n\
         legacy.merchant_id = '{merchant_id}'\nlegacy.ipn_secret = '{ipn_secret}'\n\
         v2.client_id = '{client_id}'\nv2.client_secret = '{client_secret}'\n\
         v2.webhook_urls = ['https://demo.example/webhook']\n{}",
        test_bed.legacy_keys()
    );
    let free = |port| if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() { port } else { 0 };
    let next_port = port.checked_add(1).filter(|_| port > 0).unwrap_or(0);
    let (shipped, mut shipments) = mpsc::channel(1024);
    let public = free(port);
    let admin = free(next_port);
    let places = format!("listen = '127.0.0.1:{public}'\nadmin.listen = '127.0.0.1:{admin}'\n");
    let service =
        open(Settings::from_toml(&[places, test_bed.toml(), own.clone()].concat())?, shipped)
            .await?;
    let instance = service.instance.clone();
    history::fill(&instance).await?;

    let (listening, stand_in) = test_bed.open(service.clone())?;
    let public = listening.public_address();
    let admin = listening.admin_address();
    let file = test_bed.publish(&listening, &own)?;
    let narrating = async {
        history::add_orders(&service, &stand_in).await?;
        tell_story(&instance, public, &mut shipments).await?;
        line(format_args!(
            "\nThe demo keeps serving, with a month of sample payments. Ctrl-C ends it and deletes them.\n\n  \
             Console      http://{admin}/\n  Admin token  {token}\n  IPN URL      http://{public}/ipn\n\n\
             In another terminal, try:\n\n  {}\n  coinhook send --life-cycle\n  coinhook orders\n  coinhook payments\n",
            switch_to(&file)
        ))?;
        while let Some(event) = shipments.recv().await {
            let order = harmless(&or_dash(event.data.reference));
            line(format_args!("The shop ships {order} ({}).", event.id))?;
        }
        anyhow::Ok(())
    };
    tokio::select! {
        served = listening.run_until(stop) => Ok(served?),
        failed = narrating => failed,
    }
}

/// A shop that ships, and bookkeeping that is down just long enough for one delivery to die.
async fn open(settings: Settings, shipped: mpsc::Sender<Event>) -> Result<Service> {
    let attempts = u32::try_from(settings.retry.len())? + 1;
    let failures = Arc::new(AtomicU32::new(0));
    let shop = move |event: Event| {
        // The channel can be full, since nobody reads it while the history is delivered.
        shipped.try_send(event).ok();
        async { Ok(()) }
    };
    let books = move |event: Event| {
        let down = event.data.reference.as_deref() == Some(history::UNLUCKY)
            && failures.fetch_add(1, Relaxed) < attempts;
        async move {
            if down { Err("the ledger is locked for the monthly close".into()) } else { Ok(()) }
        }
    };
    let builder = Service::builder(settings)
        .handler("shop", Selector::kind(Kind::Payment).state(State::Completed), shop)
        .handler("bookkeeping", Selector::any().state(State::Completed), books);
    Ok(builder.open().await?)
}

/// One payment with a duplicate, a late IPN and a forgery, posted over real HTTP.
async fn tell_story(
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
