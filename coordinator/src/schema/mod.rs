//! Schema commands. An index is built while writes go on:
//!
//! 1. It enters the catalog as unfinished, and transactions from then on keep its entries up.
//! 2. Every shard fences off older transactions, and waits for those that are committing.
//! 3. Ordinary transactions add the entries of the vertices that exist ([`fill`]).
//! 4. It is marked as complete from that time on. A failure, or a crash, drops it instead.
//! 5. In the background it learns the keys of earlier times ([`past`]).

mod fill;
mod past;

use std::sync::Arc;

use fail::fail_point;
use yoredb_common::{ErrorCode, Index, Name, Result, Schema, Value};
use yoredb_cypher::{SchemaCommand, Statement};

use crate::control::Amendment;
use crate::database::Database;
use crate::statement::Row;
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
    /// Runs a command that creates or drops, to its end even if the client goes away.
    pub(crate) async fn change_schema(self: &Arc<Self>, statement: Arc<Statement>) -> Result<SchemaChange> {
        self.amend_alone(|database| async move {
            match &*statement {
                Statement::Schema(SchemaCommand::Create {
                    name,
                    label,
                    properties,
                    unique,
                    if_not_exists,
                }) => {
                    let wanted = Wanted { name: name.as_deref(), label, properties, unique: *unique };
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

    /// Runs `work` in a task of its own, while no other schema command or backfill runs.
    pub(crate) async fn amend_alone<T: Send + 'static, F: Future<Output = Result<T>> + Send>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T> {
        let database = self.clone();
        let task = tokio::spawn(async move {
            let _alone = database.amending.lock().await;
            database.finish_interrupted().await?;
            work(database.clone()).await
        });
        task.await.unwrap_or_else(|error| {
            Err(ErrorCode::OutcomeUnknown.because(format!("it was cut short: {error}")))
        })
    }

    /// Completes a backfill, and undoes an index build, that a crash or a failure left halfway.
    pub(crate) async fn finish_interrupted(&self) -> Result<()> {
        self.cluster.settle_backfill().await?;
        self.drop_unfinished_indexes().await
    }

    /// Creates an index, and says whether it is new.
    pub(crate) async fn create_index(&self, wanted: Wanted<'_>, if_not_exists: bool) -> Result<bool> {
        let control = &self.cluster.control;
        let catalog = control.catalog();
        if let Some(existing) = catalog.schema.indexes.iter().find(|index| wanted.clashes_with(index)) {
            if if_not_exists {
                return Ok(false);
            }
            return Err(ErrorCode::SchemaError.because(format!(
                "the {} `{}` on :{}({}) exists already. Drop it first, or add IF NOT EXISTS.",
                noun(existing.unique),
                existing.name,
                existing.label,
                joined(&existing.properties, ", ")
            )));
        }
        let index = Index {
            id: catalog.next_index,
            name: wanted.name.map_or_else(|| wanted.default_name(&catalog.schema), str::to_owned),
            label: wanted.label.clone(),
            properties: wanted.properties.to_vec(),
            unique: wanted.unique,
            covers_from: None,
            past_listed: None,
        };
        let catalog = control.amend(catalog.epoch, Amendment::AddIndex(index.clone())).await?;
        let building = async {
            self.cluster.fence(&catalog).await?;
            self.fill(&index).await?;
            fail_point!("index.filled");
            let txn = Transaction::begin(&self.cluster).await?;
            control
                .amend(txn.catalog.epoch, Amendment::CompleteIndex { id: index.id, covers_from: txn.present })
                .await
        };
        if let Err(error) = building.await {
            self.drop_unfinished_indexes().await?;
            return Err(error);
        }
        Ok(true)
    }

    async fn drop_unfinished_indexes(&self) -> Result<()> {
        let catalog = self.cluster.control.catalog();
        for index in catalog.schema.indexes.iter().filter(|index| index.covers_from.is_none()) {
            self.drop_index(index).await?;
        }
        Ok(())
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
        let control = &self.cluster.control;
        let catalog = control.amend(control.catalog().epoch, Amendment::DropIndex(index.id)).await?;
        self.cluster.fence(&catalog).await
    }
}

/// An index that someone has asked for.
pub(crate) struct Wanted<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) label: &'a Name,
    pub(crate) properties: &'a [Name],
    pub(crate) unique: bool,
}

impl Wanted<'_> {
    pub(crate) fn is(&self, index: &Index) -> bool {
        (&index.label, &index.properties[..], index.unique) == (self.label, self.properties, self.unique)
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

/// The columns and rows of `SHOW CONSTRAINTS`, or of `SHOW INDEXES`, which lists their indexes too.
pub(crate) fn describe(schema: &Schema, constraints: bool) -> (Vec<String>, Vec<Row>) {
    let columns = ["name", "type", "entityType", "labelsOrTypes", "properties", "state", "coversFrom"];
    let names =
        |names: &[Name]| Value::from(names.iter().map(|name| Value::from(&**name)).collect::<Vec<_>>());
    let rows = schema.indexes.iter().filter(|index| index.unique || !constraints).map(|index| {
        vec![
            index.name.as_str().into(),
            if index.unique { "UNIQUENESS" } else { "RANGE" }.into(),
            "NODE".into(),
            names(std::slice::from_ref(&index.label)),
            names(&index.properties),
            if index.covers_from.is_some() { "ONLINE" } else { "POPULATING" }.into(),
            index.covers_from.filter(|_| index.lacks_its_past()).map_or(Value::Null, Value::from),
        ]
    });
    (columns.map(str::to_owned).into(), rows.collect())
}

fn noun(unique: bool) -> &'static str {
    if unique { "constraint" } else { "index" }
}

fn joined(names: &[Name], separator: &str) -> String {
    names.iter().map(|name| &**name).collect::<Vec<_>>().join(separator)
}
