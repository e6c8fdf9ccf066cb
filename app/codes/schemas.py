from pydantic import BaseModel, Field


class CodesLoaded(BaseModel):
    tables: list[str] = Field(description="The tables in the file.")
    missing: list[str] = Field(description="The tables that the service still lacks.")
