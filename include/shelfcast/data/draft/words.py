"""Guess a column's role from its name, with word lists in many languages.

Each list starts with its strongest indicator. A word that ends in * also matches inside a longer one, as in
QUANTITYORDERED or Verkaufsmenge. So does any word in a script that is written without spaces.
"""

import functools

from shelfcast.core.config.roles import ENDINGS
from shelfcast.data.read.labels import words

_LISTS = {
    "date": """date* datum* fecha data tarih* tanggal tgl дата dato paiva* ngay 日期 日付 日時 時間 时间
        날짜 일자 day dia jour tag week month period timestamp time created ds wk quarter""",
    "sold_at": """order* sale* invoice* purchase* transaction* trans created placed bill receipt
        bestell* verkauf* beleg* rechnung* venta* venda* vente* commande pedido compra satis продаж*
        заказ* 销售 下单 注文 取引 売上""",
    "other_date": """ship* deliver* due paid payment updated modified fulfil* cancel* expir* completed
        posted settle* open* since signup regist* release* refund* export* loaded liefer* versand* envio
        entrega livraison доставк* 发货 発送""",
    "year": "year* yr jahr* annee an ano anio anno jaar ar rok yil tahun год vuosi nam yyyy fy 年 년",
    "month": """month* mo mon mth monat* mois mes mese maand manad maaned miesiac mesic ay bulan месяц
        kuukausi thang mm 月 월""",
    "week": "week* wk kw woche* semaine semana settimana vecka uge uke tydzien hafta minggu неделя 週 周",
    "day": "day tag jour dia giorno dag dzien den gun hari tanggal день число dd 日 일",
    "quarter": "quarter* qtr quartal* trimestre kwartaal kvartal квартал 季度",
    "period": "period* fp",
    "calendar": """weekday* dayofweek dow weekend* workday* daytype daypart dayname wochentag* hour* hr
        hora heure stunde uhrzeit zeit time minute* second season* saison saat час время 曜日 星期 時刻
        小时""",
    "quantity": """quantit* qty* menge* cantidad* quantidade* qte qtd qtde qta cant anzahl* aantal*
        antal* antall ilosc* mnozstvi pocet mennyiseg darab* cantitate kolicin* maara* miktar* adet*
        kuantitas количеств* колво кількість 数量 販売数 销量 銷量 個数 点数 件数 売上数 수량 판매량
        จำนวน الكمية soluong units unidades unites unita pieces pcs stuck stueck stk pezzi sztuk шт sold
        vendid* vendu* vendut* verkauft* terjual absatz* demand* consumo consumption""",
    "sales": """sales sale ventas vendas ventes vendite verkoop penjualan продажи verkauf jumlah cnt
        volume count y""",
    "revenue": """revenue* turnover umsatz* erlos* omzet* omsatt* ingreso* receita* faturamento
        fatturato ricav* выручк* ciro pendapatan subtotal* sales* amount* amt total* totaal betrag*
        summe gesamt* importe importo montant valor valore bedrag belopp* wartosc tutar* toplam сумма
        стоимость 金額 金额 销售额 売上 合計 小計 总价 금액 매출 value spend money net gross netto
        brutto gmv ventas vendas usd eur gbp""",
    "price": """price* preis* precio* prix preco* prezzo prijs* pris cena hinta fiyat* harga цена ціна
        単価 单价 價格 价格 価格 가격 단가 dongia unitario unitaire pvp""",
    # A number with one of these in its name is about something else than what was sold.
    "aside": """cost* cogs profit* margin* tax taxable vat mwst ust iva tva gst ndc ндс steuer* fee tip
        discount* rabatt* descuento* desconto* remise sconto diskon indirim скидк* refund* return*
        retour* devol* iade возврат* cancel* shipping freight frete versand* postage commission* balance
        stock* inventory bestand* lager* estoque остат* onhand available reorder opening closing receiv*
        produced waste* remaining transfer* liefermenge minim* maxim* min max media lead forecast*
        target budget plan* avg average mean pct percent* share ratio rating review* score age weight*
        gewicht* peso poids size pack per length width height ml points fulfillable lag previous prev
        last compare msrp list competitor* purchase wholesale einkauf* ek costo custo cout maliyet
        себестоим* 原価 成本 税 折扣 値引 割引 库存 在庫 退货 返品 利润""",
    "identifier": """id no nr num number* numero* nummer* nomor номер code* codigo* codice cod kod kode
        код key index idx ref reference uuid seq row line zip postal* plz barcode ean upc 番号 编号 单号
        コード""",
    "receipt": """order* invoice* receipt* basket transaction* trans txn ticket* bill bon beleg*
        rechnung* bestell* factura* facture commande pedido* fattura scontrino fis fatura siparis faktur
        struk pesanan чек* заказ* 订单 注文 取引 伝票 レシート""",
    "store": """store* shop* outlet* branch* filiale* filial site location* warehouse* depot restaurant*
        tienda* sucursal* magasin* boutique loja* negozio winkel* vestiging butik* sklep* laden
        standort* magaza* sube toko cabang gerai магазин* филиал* склад* 店舗 门店 店铺 門市 店名 매장
        지점 retailer chain banner""",
    "region": """region* regiao territory area zone district market country* land pais pays paese ulke
        страна регион* bolge wilayah state estado provinc* provinsi county bundesland geography geo 地域
        地区 区域 省""",
    "town": "city* town stadt ort ciudad ville cidade citta stad miasto sehir kota город place 城市 市",
    "product": """sku* item* product* produ* article* art artikel* articulo* articolo artigo artykul
        prodotto towar zbozi termek tuote vare vara urun* barang товар* номенклатур* артикул
        наименование 商品 品名 品目 产品 產品 单品 상품 품목 제품 sanpham part upc ean gtin plu asin
        barcode stockcode material model* drug medicine dish menu""",
    "group": """subcategor* categor* kategor* категор* cat department* departamento dept family famil*
        famille class division group* grupo* grupp* groep группа warengruppe* rayon reparto brand marke
        marca marque merek бренд make 分类 类别 品类 分類 部門 カテゴリ 品牌""",
    "description": """description* desc descri* bezeichnung* designation libelle title titel
        omschrijving name nombre nome nom""",
    # These describe a line or its payment, even beside a word for a product or a store.
    "detail": """status* payment* paid pay tender card cash currency method mode note* comment* remark*
        unit uom einheit* unidad tax* discount* coupon* modifier* option* variation variant* size color
        colour gender sex url image link reason requires zahl* pago pagamento paiement odeme pembayaran
        оплат* статус 支付 支払 状态 单位 単位""",
    "promotion": """promo* feature display event holiday* discount* coupon* offer snap markdown* deal
        campaign* aktion* feiertag* ferien* festivo* feriado* ferie oferta* rabatt* tatil libur акци*
        праздн* 促销 祝日 节假日 特売""",
    "open": "open opened geoffnet abierto ouvert aberto closed",
    "weather": """temperatur* temp atemp hum weather* rain rainfall precip* snow snowfall wind windspeed
        humid* cloud* sunshine wetter* bewoelkung bewolkung niederschlag* lluvia chuva pluie meteo clima
        погод* 天気 天气 気温 气温 降水""",
    "traffic": "footfall traffic visits visitors customers guests covers besucher* 客数 客流",
    "economy": "fuel oil gas petrol gasoline diesel cpi unemployment inflation gdp exchange",
    "in_stock": "instock stock available availability",
    "person": """customer* cust client* buyer* purchaser member* guest user* contact* recipient
        consignee payer billing shipping ship household patient firstname lastname fullname surname
        first last cashier* employee* staff server waiter seller salesperson salesman rep manager*
        operator clerk agent kunde* kaufer* kaeufer* empfanger* vorname nachname kassier* verkaufer*
        verkaeufer* mitarbeiter* bediener comprador* vendedor* cajero apellido* sobrenome prenom
        acheteur vendeur caissier destinata* cognome klant* klient* kupujacy musteri* alici kasiyer
        pelanggan pembeli penerima kasir клиент* покупател* получател* кассир* продавец менеджер фио
        фамилия имя 客户 顾客 顧客 会员 会員 买家 收货人 姓名 卡号 身份证 氏名 担当 收银 고객""",
    "contact": """email* mail correo courriel phone* telefon* telephone* tel mobile celular fax address*
        addr street* adres* strasse* direccion calle endereco rue indirizzo alamat адрес* телефон* почта
        zip* postal* postcode plz cep birth* dob geburt* nacimiento cpf iban 地址 住所 电话 電話 手机
        邮箱 メール 주소""",
}


@functools.cache
def rank(name: str, role: str) -> float:
    """How strongly a column's name suggests the role: 0 for not at all, up to 1 for the list's first word."""
    own, listed = words(name), _listed(role)
    squashed = "".join(own)
    stems = {word.removesuffix(end) for word in (*own, squashed) for end in ("", *ENDINGS)}
    fitting = (n for n, (word, inside) in enumerate(listed) if word in stems or (inside and word in squashed))
    return 1 - next(fitting, len(listed)) / len(listed)


def is_known(word: str) -> bool:
    return word in ("of", "the") or any(rank(word, role) for role in _LISTS)


@functools.cache
def _listed(role: str) -> list[tuple[str, bool]]:
    return [
        ("".join(words(word)), word.endswith("*") or (len(word) > 1 and ord(word[0]) > 0x0E00))
        for word in _LISTS[role].split()
    ]
