//! The two listeners, from opening to a graceful stop.

use std::{
    net::{SocketAddr, TcpListener},
    time::Duration,
};

use actix_web::{App, HttpServer, dev::Server, middleware::from_fn, web};
use tokio_util::sync::CancellationToken;

use super::{Error, Service, Settings};
use crate::http::{
    admin::Admin,
    public::connections::{Connections, MAX_IDLE, keep_open},
};

const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// More threads than this only queue at the store's one writer.
const MAX_THREADS: usize = 4;

/// A service whose listeners are open.
#[derive(Debug)]
#[must_use]
pub struct Listening {
    service: Service,
    listeners: Listeners,
}

/// The two sockets. Connections wait in them until the service runs.
#[derive(Debug)]
pub(super) struct Listeners {
    public: Listener,
    admin: Listener,
}

impl Listeners {
    pub(super) fn open(settings: &Settings) -> Result<Self, Error> {
        Ok(Self {
            public: Listener::open("listen", settings.listen)?,
            admin: Listener::open("admin.listen", settings.admin_listen)?,
        })
    }

    pub(super) fn give_to(self, service: Service) -> Listening {
        Listening { service, listeners: self }
    }
}

#[derive(Debug)]
struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    setting: &'static str,
}

impl Listener {
    fn open(setting: &'static str, address: SocketAddr) -> Result<Self, Error> {
        let open = || {
            let socket = TcpListener::bind(address)?;
            // The default backlog of 128 would drop connections in a burst.
            #[cfg(unix)]
            rustix::net::listen(&socket, 2048)?;
            Ok(Self { address: socket.local_addr()?, socket, setting })
        };
        open().map_err(|reason| Error::Listen { setting, address, reason })
    }

    fn serve(
        self,
        start: impl FnOnce(TcpListener) -> std::io::Result<Server>,
    ) -> Result<Server, Error> {
        start(self.socket).map_err(|reason| Error::Listen {
            setting: self.setting,
            address: self.address,
            reason,
        })
    }
}

impl Listening {
    #[cfg(feature = "cli")]
    pub(crate) fn service(&self) -> &Service {
        &self.service
    }

    /// Where the notification routes are.
    pub fn public_address(&self) -> SocketAddr {
        self.listeners.public.address
    }

    /// Where the metrics, the admin API and the console are.
    pub fn admin_address(&self) -> SocketAddr {
        self.listeners.admin.address
    }

    /// Serves and does the background work until `stop` ends. It then stops accepting, and gives
    /// requests and deliveries in flight `shutdown_grace` to finish.
    ///
    /// # Errors
    /// When a listener fails.
    pub async fn run_until(self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        let Self { service, listeners: Listeners { public, admin } } = self;
        let settings = &service.instance.settings;
        let address = public.address;
        tracing::info!(public = %address, admin = %admin.address, store = %settings.database, "listening");

        let connections = Connections::public();
        let admin_connections = Connections::admin();
        // actix-web counts whole seconds. The exact grace is kept below.
        let grace_secs = settings.shutdown_grace.as_secs().saturating_add(1);
        let public = public.serve(|socket| {
            let routes = service.public.clone();
            let connections = connections.clone();
            let application = move || {
                let routes = routes.clone();
                App::new()
                    .default_service(web::to(move |http, body| routes.clone().answer(http, body)))
            };
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let threads = (cores / 2).clamp(1, MAX_THREADS);
            let server = HttpServer::new(application)
                .max_connections(connections.capacity / threads)
                .on_connect(move |stream, data| connections.watch(stream, data))
                .client_request_timeout(HEAD_TIMEOUT)
                .keep_alive(MAX_IDLE)
                .tcp_nodelay(true)
                .workers(threads);
            Ok(server.disable_signals().shutdown_timeout(grace_secs).listen(socket)?.run())
        })?;
        let admin = admin.serve(|socket| {
            let admin = Admin::new(service.instance.clone());
            let connections = admin_connections.clone();
            let application = move || {
                App::new().wrap(from_fn(keep_open)).configure(|config| Admin::mount(&admin, config))
            };
            let server = HttpServer::new(application)
                .max_connections(connections.capacity)
                .on_connect(move |stream, data| connections.watch(stream, data))
                .client_request_timeout(HEAD_TIMEOUT)
                .keep_alive(MAX_IDLE)
                .workers(1);
            Ok(server.disable_signals().shutdown_timeout(grace_secs).listen(socket)?.run())
        })?;

        let public_handle = public.handle();
        let admin_handle = admin.handle();
        let stopping = CancellationToken::new();
        let serving = async {
            let served = tokio::try_join!(public, admin);
            stopping.cancel();
            served
        };
        let closing = async {
            tokio::select! {
                () = stop => tracing::info!("stopping"),
                () = stopping.cancelled() => {}
                () = connections.keep_closing_stalled() => {}
            }
            stopping.cancel();
            let public_stopped = public_handle.stop(true);
            let admin_stopped = admin_handle.stop(true);
            tokio::join!(
                public_stopped,
                admin_stopped,
                connections.drain(),
                admin_connections.drain()
            );
        };
        let answering = async {
            let too_late = async {
                stopping.cancelled().await;
                tokio::time::sleep(settings.shutdown_grace).await;
            };
            tokio::select! {
                (served, ()) = async { tokio::join!(serving, closing) } => served.map(drop),
                () = too_late => Ok(()),
            }
        };
        let (served, ()) = tokio::join!(answering, service.work_until(stopping.cancelled()));
        served.map_err(|reason| Error::Listen { setting: "listen", address, reason })
    }
}

/// Ends at SIGTERM or Ctrl-C. On Unix, both are caught from the moment of this call.
pub(crate) fn stop_signal() -> impl Future<Output = ()> {
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [SignalKind::terminate(), SignalKind::interrupt()].map(signal)
    };
    async move {
        #[cfg(unix)]
        if let [Ok(mut terminate), Ok(mut interrupt)] = signals {
            return tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
        }
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending::<()>().await;
        }
    }
}
