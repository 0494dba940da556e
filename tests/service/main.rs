//! The service, its commands and its clients, tested through the real program and real servers.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod admin_api;
mod api_commands;
mod attention;
mod balances;
mod books;
mod browser;
mod by_hand;
mod commands;
mod console;
mod copies;
mod defaults;
mod delivery;
mod desk;
mod doctor;
mod durability;
mod embedding;
mod formats;
mod handlers;
mod impostor;
mod layers;
mod legacy_client;
mod limits;
mod orders;
mod postgres;
mod proxies;
mod reconcile;
mod replicas;
mod restoring;
mod retention;
mod routes;
mod schemas;
mod settings;
mod states;
mod stopping;
mod storage;
mod support;
mod tokens;
mod v2_client;
mod webhooks;
