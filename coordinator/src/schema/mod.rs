//! Schema commands. An index is built while writes go on:
//!
//! 1. It enters the catalog as unfinished, and transactions from then on keep its entries up.
//! 2. Every shard fences off older transactions, and waits for those that are committing.
//! 3. Ordinary transactions add the entries of the objects that exist ([`fill`]).
//! 4. It is marked as complete from that time on. A failure, or a crash, drops it instead ([`leftovers`]).
//! 5. In the background it learns the keys of earlier times ([`past`]).

mod fill;
mod leftovers;
pub(crate) mod listed;
mod past;

use std::sync::Arc;

use fail::fail_point;
use yoredb_common::{Entity, Error, ErrorCode, Index, Name, Result, Schema};
use yoredb_cypher::{Input, SchemaCommand, Statement};

use crate::control::{Amendment, Catalog, SURVEY_INTERVAL, harmless};
use crate::database::Database;
use crate::transaction::Transaction;

/// What a schema command did.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SchemaChange {
    pub(crate) unique: bool,
    pub(crate) added: bool,
    /// 0 if `IF [NOT] EXISTS` found nothing to do.
    pub(crate) count: u64,
}

impl Database {
    /// A schema command may outlast its deadline, but not while a group has no leader.
    pub(crate) async fn await_schema_change(
        self: &Arc<Self>,
        statement: Arc<Statement>,
        input: &Input,
    ) -> Result<SchemaChange> {
        let stuck = async {
            tokio::time::sleep_until(input.deadline).await;
            loop {
                match self.cluster.outage() {
                    Some(outage) => return outage.recoded(ErrorCode::OutcomeUnknown),
                    None => tokio::time::sleep(SURVEY_INTERVAL).await,
                }
            }
        };
        tokio::select! {
            biased;
            result = self.change_schema(statement) => result,
            error = stuck => Err(error),
        }
    }

    /// Runs a command that creates or drops, to its end even if the client goes away.
    pub(crate) async fn change_schema(self: &Arc<Self>, statement: Arc<Statement>) -> Result<SchemaChange> {
        self.amend_alone(|database| async move {
            match &*statement {
                Statement::Schema(SchemaCommand::Create {
                    name,
                    entity,
                    label,
                    properties,
                    unique,
                    if_not_exists,
                }) => {
                    let wanted =
                        Wanted { name: name.as_deref(), entity: *entity, label, properties, unique: *unique };
                    let created = database.create_index(wanted, *if_not_exists).await?;
                    Ok(SchemaChange { unique: *unique, added: true, count: created.into() })
                }
                Statement::Schema(SchemaCommand::Drop { name, unique, if_exists }) => {
                    let dropped = database.drop_named(name, *unique, *if_exists).await?;
                    Ok(SchemaChange { unique: *unique, added: false, count: dropped.into() })
                }
                _ => Err(ErrorCode::Internal.because("this statement does not change the schema")),
            }
        })
        .await
    }

    /// Runs `work` in a task of its own, while no other schema command or backfill runs on this coordinator.
    pub(crate) async fn amend_alone<T: Send + 'static, F: Future<Output = Result<T>> + Send>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T> {
        let database = self.clone();
        let task = tokio::spawn(async move {
            let _alone = database.amending.lock().await;
            database.finish_interrupted().await.map_err(harmless)?;
            let result = work(database.clone()).await;
            *database.building.lock() = None;
            result
        });
        task.await.unwrap_or_else(|error| {
            Err(ErrorCode::OutcomeUnknown.because(format!("it was cut short: {error}")))
        })
    }

    /// Creates an index, and says whether it is new.
    pub(crate) async fn create_index(&self, wanted: Wanted<'_>, if_not_exists: bool) -> Result<bool> {
        let control = &self.cluster.control;
        loop {
            let catalog = control.catalog();
            if let Some(existing) = catalog.schema.indexes.iter().find(|index| wanted.clashes_with(index)) {
                if existing.covers_from.is_some() {
                    return if if_not_exists { Ok(false) } else { Err(exists_already(existing)) };
                }
            } else if catalog.staged.is_none() && catalog.moving.is_none() {
                let index = wanted.as_next_in(&catalog);
                *self.building.lock() = Some(index.id);
                match control.amend(catalog.epoch, Amendment::AddIndex(index.clone())).await {
                    Ok(catalog) => return self.build(&index, &catalog).await.map(|()| true),
                    // If it has entered the catalog after all, nobody will complete it.
                    Err(error) if !control.was_overtaken(catalog.epoch, &error).await? => {
                        return Err(harmless(error));
                    }
                    Err(_) => *self.building.lock() = None,
                }
            }
            // Another coordinator has got in between.
            self.finish_interrupted().await.map_err(harmless)?;
        }
    }

    /// Completes an index that has just entered `catalog`, or drops it.
    async fn build(&self, index: &Index, catalog: &Catalog) -> Result<()> {
        let filling = async {
            self.cluster.fence(catalog).await?;
            self.fill(index).await?;
            fail_point!("index.filled");
            Transaction::begin(&self.cluster).await
        };
        match filling.await {
            Ok(txn) => {
                let complete = Amendment::CompleteIndex { id: index.id, covers_from: txn.present };
                self.cluster.control.amend_latest(complete).await.map(drop)
            }
            Err(error) => {
                // If this fails too, it is dropped as a leftover.
                let _ = self.drop_index(index).await;
                Err(harmless(error))
            }
        }
    }

    async fn drop_named(&self, name: &str, unique: bool, if_exists: bool) -> Result<bool> {
        let catalog = self.cluster.control.catalog();
        match catalog.schema.indexes.iter().find(|index| index.name == name) {
            Some(index) if index.unique == unique => self.drop_index(index).await.map(|()| true),
            Some(index) => Err(ErrorCode::SchemaError
                .because(format!("`{name}` is dropped with DROP {}", noun(index.unique).to_uppercase()))),
            None if if_exists => Ok(false),
            None => {
                Err(ErrorCode::SchemaError.because(format!("there is no {} named `{name}`", noun(unique))))
            }
        }
    }

    async fn drop_index(&self, index: &Index) -> Result<()> {
        let catalog = self.cluster.control.amend_latest(Amendment::DropIndex(index.id)).await?;
        // The fence only frees the entries, and the control group's leader puts it up where this cannot.
        let _ = self.cluster.fence(&catalog).await;
        Ok(())
    }
}

/// An index that someone has asked for.
pub(crate) struct Wanted<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) entity: Entity,
    pub(crate) label: &'a Name,
    pub(crate) properties: &'a [Name],
    pub(crate) unique: bool,
}

impl Wanted<'_> {
    pub(crate) fn is(&self, index: &Index) -> bool {
        (index.entity, &index.label, &index.properties[..], index.unique)
            == (self.entity, self.label, self.properties, self.unique)
    }

    fn as_next_in(&self, catalog: &Catalog) -> Index {
        Index {
            id: catalog.next_index,
            name: self.name.map_or_else(|| self.default_name(&catalog.schema), str::to_owned),
            entity: self.entity,
            label: self.label.clone(),
            properties: self.properties.to_vec(),
            unique: self.unique,
            covers_from: None,
            past_listed: None,
        }
    }

    fn clashes_with(&self, index: &Index) -> bool {
        self.is(index) || self.name == Some(&index.name)
    }

    /// `User_id_unique`, with a number after it if that is taken.
    fn default_name(&self, schema: &Schema) -> String {
        let kind = if self.unique { "unique" } else { "index" };
        let stem = format!("{}_{}_{kind}", self.label, joined(self.properties, "_"));
        let (mut name, mut number) = (stem.clone(), 1);
        while schema.indexes.iter().any(|index| index.name == name) {
            number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }
}

fn exists_already(index: &Index) -> Error {
    ErrorCode::SchemaError.because(format!(
        "the {} `{}` on :{}({}) exists already. Drop it first, or add IF NOT EXISTS.",
        noun(index.unique),
        index.name,
        index.label,
        joined(&index.properties, ", ")
    ))
}

fn noun(unique: bool) -> &'static str {
    if unique { "constraint" } else { "index" }
}

fn joined(names: &[Name], separator: &str) -> String {
    names.iter().map(|name| &**name).collect::<Vec<_>>().join(separator)
}
